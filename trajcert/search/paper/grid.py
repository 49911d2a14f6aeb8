"""The layered grid and its 3^d split."""

from __future__ import annotations

import itertools
import math

import numpy as np

from trajcert.core.arrays import Array, batches
from trajcert.core.errors import InputError
from trajcert.core.problem import Problem
from trajcert.evidence.given.simulated import SimulatedTubes
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.region import Region
from trajcert.proof.returns import Goal
from trajcert.search.strategy import Outcome, Stop, probe_points

# Keeps the cover's arrays, with the copies made while splitting, under about 2 GB.
_CELL_BYTES = 700_000_000
# Cells tested between two looks at the budget.
_SLICE = 64_000
_MOST_STATES = 9
# Passes of trimming that may still be made once the time is up.
_LATE_PASSES = 6


def _offsets(states: int) -> Array:
    return np.array(list(itertools.product((-2.0, 0.0, 2.0), repeat=states)))


def layered_grid(problem: Problem) -> tuple[Array, Array]:
    """The largest cube in the eps-ball, then layers of 3^d − 1 cubes that triple it, clipped to the box."""
    frame, offsets = problem.frame, _offsets(problem.dimension)
    ring, ones = offsets[offsets.any(axis=1)], np.ones(problem.dimension)
    h = problem.eps / float(problem.norm.radius(ones)) * (1 - 1e-9)
    lows, highs = [-h * ones[None]], [h * ones[None]]
    while h < max(-frame.low.min(), frame.high.max()):
        lows.append((ring - 1) * h)
        highs.append((ring + 1) * h)
        h *= 3
    low, high = np.maximum(np.concatenate(lows), frame.low), np.minimum(np.concatenate(highs), frame.high)
    kept = (low < high).all(axis=1)
    return (low + high)[kept] / 2, (high - low)[kept] / 2


def check_layers(problem: Problem) -> None:
    if problem.dimension > _MOST_STATES:
        raise InputError(
            f"--method paper splits each cell into 3^{problem.dimension}, which is too many. "
            f"Use it for at most {_MOST_STATES} states."
        )
    if problem.ball_meets_side:
        raise InputError(
            "--method paper needs the eps-ball to lie inside the box. Give a smaller --eps or a wider box."
        )


class Grid:
    """Cells that are refined by the 3^d split, with each one's number of splits and its centre's rate."""

    def __init__(self, tubes: SimulatedTubes) -> None:
        self.tubes, self.budget, self.problem = tubes, tubes.budget, tubes.sampler.problem
        self.closed = ClosedSet(self.problem, tubes, tubes.device, layered_grid(self.problem))
        self.depth, self.probe_rate = (
            np.zeros(len(self.closed.cells), int),
            np.full(len(self.closed.cells), np.inf),
        )
        self.children = 3**self.problem.dimension
        self.max_cells = _CELL_BYTES // (8 * (5 * self.problem.dimension + 12))

    def probe(self, rows: Array, goal: Goal) -> Array:
        points = probe_points(self.closed, rows)
        floor = np.maximum(self.problem.norm(points), self.problem.eps)
        self.probe_rate[rows] = self.tubes.probe(points, floor, goal).rate
        return np.asarray(self.probe_rate[rows])

    def splittable(self, rows: Array) -> Array:
        cells = self.closed.cells
        least = self.tubes.smallest_share * np.maximum(cells.floor[rows], self.problem.eps)
        return np.asarray(self.problem.norm.radius(cells.half[rows]) > least)

    @property
    def full(self) -> bool:
        return len(self.depth) + self.children > self.max_cells

    def split(self, rows: Array, aim: Region, until: float = 1.0) -> tuple[int, Array]:
        """Split and test the first of `rows`, until that share of the budget is spent.

        Returns how many, and the former row of each cell, or −1 for a new one. A cell whose children could
        not all be tested stays as it is, with the return that it has.
        """
        budget, done, former = self.budget, 0, np.arange(len(self.depth))
        room = min(self.max_cells - len(self.depth), until * budget.most - budget.used)
        rows = rows[: max(0, int(room) // self.children)]
        for part in batches(len(rows), _SLICE // self.children) if len(rows) else ():
            if budget.share_spent >= until:
                break
            now = np.searchsorted(former[former >= 0], rows[part])
            thirds = np.full((len(now), self.problem.dimension), 3)
            origin = self.closed.split(now, thirds, aim, keep=lambda: budget.seconds > 0)
            if len(origin) == len(former):
                break
            new = np.arange(len(origin)) >= len(former) - len(now)
            former, self.depth = np.where(new, -1, former[origin]), self.depth[origin] + new
            self.probe_rate, done = np.where(new, np.inf, self.probe_rate[origin]), part.stop
            budget.report("Certifying", None)
        return done, former

    def finish(self, stop: Stop, ceiling: float = math.inf) -> Outcome:
        """Trim the cells that decay to a closed set."""
        late = itertools.count()
        if not self.closed.trim(lambda: self.budget.seconds > 0 or next(late) < _LATE_PASSES):
            # A half-trimmed set is not closed. One grown outwards from the ball is, at every pass.
            self.closed.close(_LATE_PASSES)
        return Outcome(self.closed, stop, ceiling, self.probe_rate)
