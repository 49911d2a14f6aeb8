"""Evidence from equations: a simulated witness at each cell's centre, or the contracting ball."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch

from trajcert.core.arrays import Array, batches
from trajcert.core.problem import MANY_STATES, Problem
from trajcert.core.tensors import row_major, state_major
from trajcert.core.threads import side_by_side, workers
from trajcert.evidence.interval.bending import blame_matrix, blame_of_sides
from trajcert.evidence.interval.contraction import ContractingBall
from trajcert.evidence.interval.flow import IntervalFlow
from trajcert.evidence.interval.motion import Motion
from trajcert.evidence.interval.relative import Sectioned, relative
from trajcert.proof.returns import Flow, Goal, Returns, follow
from trajcert.proof.track import Track

# Entries of one batch's matrices: enough to hide the interpreter, few enough to stay in the cache.
_BATCH_ELEMENTS = 100_000


class IntervalTubes:
    largest_half = 0.4
    smallest_share = 1e-5

    def __init__(self, motion: Motion, problem: Problem, go_on: Callable[[], bool] = lambda: True) -> None:
        """Once `go_on` says no, cells and probes get no further return."""
        self.motion, self.problem, self.device = motion, problem, motion.device
        self.ball = ContractingBall(motion, problem)
        self.rollouts, self._go_on = 0, go_on

    def finest(self, center: Array, witness: Array) -> float:  # noqa: ARG002
        """The witness is the cell's own centre, so every split narrows the tube."""
        return 0.0

    def settled_radius(self, alpha: float) -> float:
        return self.ball.radius(alpha)

    def blame(self, half: Array, stretch: Array | None = None) -> Array:
        """A guess at how much each side of each cell adds to its tube's error."""
        return blame_of_sides(self._blame_matrix, self.problem, half, stretch)

    @cached_property
    def _blame_matrix(self) -> Array:
        return blame_matrix(self.motion, self.problem)

    def _follow(
        self,
        start: Callable[[Array], Flow],
        rows: Array,
        floor: Array,
        goal: Goal,
        found: Returns,
        width: int,
    ) -> None:
        def run(part: slice) -> None:
            if self._go_on():
                found[rows[part]] = follow(start(rows[part]), floor[rows[part]], goal, self._go_on)

        size = _BATCH_ELEMENTS // max(width, self.motion.field.count * width // (2 * self.problem.dimension))
        if size < len(rows) < workers() * size:
            size = -(-len(rows) // workers())
        side_by_side(run, batches(len(rows), size) if len(rows) else ())

    def test(self, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        found = Returns.none(*center.shape)
        inner = np.flatnonzero(self.problem.norm.ceiling(center, half) <= self.ball.radius(goal.alpha))
        found[inner] = self.ball.returns(center[inner], half[inner], goal.region.radius)
        # The ball's return counts only if it lands among cells that the ball itself can vouch for.
        room = float((np.minimum(-goal.low, goal.high) / self.problem.norm.reach).min())
        rows = np.flatnonzero(
            ~(found.size < min(room, 0.7 * self.ball.radius(goal.alpha))) & (found.rank > 0)
        )
        self.rollouts += len(rows)
        self.replay(center, half, floor, rows, goal, found)
        return found

    def replay(
        self, center: Array, half: Array, floor: Array, rows: Array, goal: Goal, found: Returns
    ) -> None:
        """Fill `found` at `rows` from the cells' tubes."""

        def start(part: Array) -> Flow:
            flow = self._flow(center[part], half[part])
            coarse = goal.relative and self.problem.dimension >= MANY_STATES
            return relative(flow) if coarse else flow

        self._follow(start, rows, floor, goal, found, self.problem.dimension**2)
        found.witness[rows] = 0

    def _flow(self, center: Array, half: Array) -> Sectioned:
        box = state_major(center, self.device), state_major(half, self.device)
        return self.motion.tubes(self.problem.norm, self.problem.tau, *box)

    def flows(self, center: Array, half: Array) -> tuple[Array, Flow]:
        self.rollouts += len(center)
        return np.arange(len(center)), self._flow(center, half)

    def probe(self, points: Array, floor: Array, goal: Goal) -> Returns:
        def start(part: Array) -> Flow:
            return self.motion.probes(
                self.problem.norm, self.problem.tau, state_major(points[part], self.device)
            )

        found = Returns.none(*points.shape)
        self.rollouts += len(points)
        self._follow(start, np.arange(len(points)), floor, goal, found, 2 * self.problem.dimension)
        return found

    def enclose(self, points: Array, duration: float) -> Track:
        """Runs from `points`, each with a proven bound on its error.

        The bound holds between the nodes too, unless there is a period: then the nodes are its instants.
        """
        self.rollouts += len(points)
        z = state_major(points, self.device)
        flow = self.motion.tubes(self.problem.norm, duration, z, torch.zeros_like(z), grain=0.01)
        active = np.ones(len(points), bool)
        nodes: list[tuple[Array, ...]] = [
            (np.arange(len(points)), np.zeros(len(points)), points, np.zeros_like(points))
        ]
        while active.any():
            if isinstance(flow, IntervalFlow):
                before, step = flow.section.extent, flow.step()
                error = torch.maximum(before, step.half) + flow.between
            else:
                error = (step := flow.step()).half
            runs = np.flatnonzero(active & row_major(step.valid & step.size.isfinite()))
            nodes.append((runs, *(row_major(part)[runs] for part in (step.time, step.center, error))))
            active &= row_major(step.more)
        run, t, centers, errors = (np.concatenate(part) for part in zip(*nodes, strict=True))
        return Track(run, t, centers, errors, errors)[np.argsort(run, kind="stable")]
