"""What a search over cells must offer, and what it reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from trajcert.core.arrays import Array
from trajcert.proof.closed_set import ClosedSet

Stop = Literal["whole", "converged", "time", "cells", "rollouts", "failure"]

# So many starts are followed to look for a refutation.
SUSPECTS = 16


class Round(NamedTuple):
    """Where a search stood after one round of tests."""

    seconds: float
    cells: int
    coverage: float
    alpha: float


@dataclass(frozen=True)
class Outcome:
    """Only `closed` bears on the claim. The rest explains and illustrates it."""

    closed: ClosedSet
    stop: Stop
    ceiling: float  # no rate above this can be shown for the whole box; inf if it was not sought
    probe_rate: Array  # per cell, the rate of one point in it; inf where none was followed
    rounds: tuple[Round, ...] = ()
    failures: Array | None = None  # further points that were seen to fail

    def suspects(self) -> Array:
        """Points of uncertified cells, the slowest first.

        Where many fail, a spread is taken: the slowest may escape, and the nearest may enter the eps-ball,
        before anything is proven.
        """
        cells = self.closed.cells
        rows = np.flatnonzero(~self.closed.members & ~cells.optional)
        rows = rows[np.lexsort((cells.floor[rows], np.maximum(self.probe_rate[rows], 0)))]
        failing = rows[self.probe_rate[rows] <= self.closed.alpha]
        if len(failing) > SUSPECTS:
            picks = np.linspace(0, len(failing) - 1, SUSPECTS // 2).astype(int)
            rows = np.r_[failing[picks], failing[np.argsort(cells.floor[failing])[picks]]]
        points = probe_points(self.closed, rows[:SUSPECTS])
        return points if self.failures is None else np.r_[self.failures, points][:SUSPECTS]


class Strategy(Protocol):
    """Proposes cuts and tests to a `ClosedSet`."""

    def run(self, stop_at_failure: bool = False) -> Outcome:
        """With `stop_at_failure`, pause once the whole box is beyond reach; run again to go on."""


def probe_points(closed: ClosedSet, rows: Array) -> Array:
    """Each cell's centre or, where that lies in the ball that needs no cells, its outer corner."""
    problem, center, half = closed.problem, closed.cells.center[rows], closed.cells.half[rows]
    outward = np.where(center @ problem.norm.weights.T @ problem.norm.weights < 0, -1, 1)
    return np.where((problem.norm(center) < closed.inner)[:, None], center + outward * half, center)
