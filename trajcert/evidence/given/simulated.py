"""Balls around runs that are simulated from the cells' centres, a stretch at a time, and not kept."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, batches
from trajcert.core.tensors import constant, row_major, state_major
from trajcert.core.threads import side_by_side, workers
from trajcert.evidence.given.ball import Balls, Leg, Runs
from trajcert.evidence.given.sampler import Sampler
from trajcert.proof.returns import Flow, Goal, Returns, follow
from trajcert.proof.sag import even_sag

# Samples per call of the simulator. Cells that are decided drop out between calls.
_STRETCH = 12
_BATCH_ELEMENTS = 32_000
_SMALL_BATCH = 2000


@dataclass
class _SimulatedRuns(Runs):
    sampler: Sampler
    points: Tensor  # the rest of the current stretch, (samples, states, rows), from the latest sample on
    sags: Tensor
    made: int = 0

    def advance(self) -> Leg:
        sampler = self.sampler
        if len(self.points) == 1:
            steps = min(_STRETCH, max(sampler.steps - self.made, 3))
            self.points = state_major(sampler.sample(row_major(self.points[0]), steps), self.points.device)
            self.sags = even_sag(self.points)
        point, sag = self.points[1], self.sags[0]
        self.points, self.sags, self.made = self.points[1:], self.sags[1:], self.made + 1
        slip = (sampler.error * point.abs().amax(0).clamp_min(1)).expand_as(point)
        time = torch.full_like(point[0], min(self.made * sampler.dt, sampler.problem.tau))
        valid = sag.amax(0).isfinite()
        more = valid & (self.made < sampler.steps)
        return Leg(time, point, torch.zeros_like(point), slip, sag + slip, valid, more)


class SimulatedTubes:
    """`threaded` is for simulators that are known to bear calls from several threads."""

    largest_half = math.inf
    smallest_share = 1e-5

    def __init__(self, sampler: Sampler, balls: Balls, threaded: bool = False) -> None:
        self.sampler, self.balls, self.threaded = sampler, balls, threaded
        self.device, self.budget = balls.device, sampler.budget

    def finest(self, center: Array, witness: Array) -> float:  # noqa: ARG002
        """The witness is the cell's own centre, so every split narrows the tube."""
        return 0.0

    def settled_radius(self, alpha: float) -> float:  # noqa: ARG002
        """L says nothing of the equilibrium itself, so every cell needs a witness."""
        return 0.0

    def test(self, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        """Cells beyond the budget get no return."""
        found, rows = Returns.none(*center.shape), slice(self.budget.take(len(center)))
        found[rows] = self.replay(center[rows], half[rows], floor[rows], goal)
        return found

    def probe(self, points: Array, floor: Array, goal: Goal) -> Returns:
        found = self.test(points, np.zeros_like(points), floor, goal)
        if self.budget.left <= 0:  # a run that was cut short must not pass for one that failed
            found.rate[found.rank > 0] = np.inf
        return found

    def _flow(self, center: Array, half: Array) -> Flow:
        first = state_major(center, self.device)[None]
        runs = _SimulatedRuns(self.sampler, first, constant(np.empty(0), self.device))
        return self.balls.start(runs, center, 0 * half, center, half)

    def flows(self, center: Array, half: Array) -> tuple[Array, Flow]:
        """Boxes beyond the budget get no tube."""
        rows = np.arange(self.budget.take(len(center)))
        return rows, self._flow(center[rows], half[rows])

    def replay(self, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        """The return of each cell along the run from its centre."""
        found = Returns.none(*center.shape)

        def run(rows: slice) -> None:
            if self.budget.seconds > 0:
                found[rows] = follow(self._flow(center[rows], half[rows]), floor[rows], goal)

        size = min(_BATCH_ELEMENTS // center.shape[1], max(_SMALL_BATCH, -(-len(center) // workers())))
        parts = list(batches(len(center), size)) if len(center) else []
        if self.threaded:
            side_by_side(run, parts)
        else:
            for part in parts:
                run(part)
        found.witness[:] = 0
        return found
