"""Refine the cover where it gains most, until the task is decided or nothing more is worth trying."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from trajcert.core.arrays import Array, batches
from trajcert.core.problem import Problem
from trajcert.core.progress import Clock
from trajcert.proof.closed_set import Cover, Round
from trajcert.proof.returns import Evidence
from trajcert.search.priorities import expected_gain, helpful_shell, urgency

# Keeps the cover's arrays, with the copies made while splitting, under about 2 GB.
_CELL_BYTES = 900_000_000
# A batch smaller than this is bound by the interpreter, so splitting further first costs nothing.
_FULL_BATCH = 3000
_SLICE = 60_000
# Regions are refined until the volume still in reach is this share of `gap`, relative to the certified one.
_REGION_GAP = 0.2

Stop = Literal["whole", "converged", "time", "cells", "rollouts", "failure"]


@dataclass(frozen=True)
class Outcome:
    cover: Cover
    alpha: float
    ceiling: float  # no rate above this can be shown for the whole box; inf if it was not sought
    stop: Stop


def probe_points(problem: Problem, center: Array, half: Array) -> Array:
    """Each cell's centre or, where that lies in the eps-ball, its outer corner."""
    outward = np.where(center @ problem.norm.weights.T @ problem.norm.weights < 0, -1, 1)
    return np.where((problem.norm(center) < problem.eps)[:, None], center + outward * half, center)


class Search:
    """`whole` aims at the entire box; it falls back to a region once a point is seen to fail."""

    def __init__(
        self,
        problem: Problem,
        evidence: Evidence,
        whole: bool,
        gap: float,
        clock: Clock,
        rollouts_left: Callable[[], float] = lambda: math.inf,
    ) -> None:
        self.rollouts_left = rollouts_left
        self.problem, self.evidence, self.gap, self.clock = problem, evidence, gap, clock
        self.cover = Cover(problem, evidence.device)
        self.whole_wanted = self.whole_possible = whole
        self.ceiling = math.inf
        self.alpha = math.inf if problem.alpha is None else problem.alpha
        # Sides are compared halfway between the box's proportions and the norm's.
        self.lengths = np.sqrt(problem.norm.axis_length / problem.norm.axis_length.max())
        self.max_cells = _CELL_BYTES // (8 * (5 * problem.dimension + 12))
        self.seconds_per_cell = 0.0
        self.volumes: list[float] = []

    @torch.inference_mode()
    def run(self, stop_at_failure: bool = False) -> Outcome:
        """With `stop_at_failure`, pause once the whole box is beyond reach; run again to go on."""
        if len(self._waiting()) == len(self.cover.cells):
            self._lay_out()
        stop = self._refine(stop_at_failure and self.whole_wanted)
        self.cover.close(self.alpha, passes=1 if stop == "time" else 50)
        if self.problem.alpha is None and not self.cover.whole and stop != "failure":
            self._settle_for_less()
        return Outcome(self.cover, self.alpha, self.ceiling, "whole" if self.cover.whole else stop)

    def _lay_out(self) -> None:
        """Start from cells that are small beside their distance from the equilibrium."""
        norm, states = self.problem.norm, self.problem.dimension
        # A third keeps the overshoot tight; from 4-D on that would take too many cells to begin with.
        share = 1 / 3 if states <= 3 else 0.3 * math.sqrt(states)
        settled = self.evidence.settled_radius(self.alpha)
        while len(self.cover.cells) < self.max_cells / 8 and self.clock.left > 0:
            cells = self.cover.cells
            distance = np.maximum(norm(cells.center), self.problem.eps)
            wide = norm.radius(cells.half) > share * distance
            if len(cells) < 20_000:
                wide |= np.linalg.norm(cells.half, axis=1) > self.evidence.largest_half
            wide &= norm.ceiling(cells.center, cells.half) > settled
            rows = np.flatnonzero(wide & ~cells.good & (cells.tested < 0))
            if not len(rows):
                break
            cells.promising[rows] = True
            self.cover.split(rows, 1, self.lengths)

    def _refine(self, stop_at_failure: bool) -> Stop:
        rows = self._waiting()
        if math.isinf(self.alpha):
            most = min(self._affordable(), 2 * _FULL_BATCH)
            self._probe(rows[:: 1 + len(rows) // max(1, most)][:most])
            self.alpha = self.alpha if math.isfinite(self.alpha) else 0.0
        while True:
            if len(rows) and (self.whole_possible or not stop_at_failure):
                self._examine(rows)
            self.cover.close(self.alpha, passes=8 if self.problem.dimension <= 2 else 2)
            self.volumes.append(self.cover.volume)
            self._record_round()
            if self.cover.whole:
                return "whole"
            if stop_at_failure and not self.whole_possible:
                return "failure"
            if self.clock.left <= 0:
                return "time"
            if self._within_budget() < 2:
                return "rollouts"
            if len(self.cover.cells) >= self.max_cells:
                return "cells"
            rows = self._waiting()
            if not len(rows) and not self._futile():
                rows = self._next_for_box() if self.whole_possible else self._next_for_region()
            if not len(rows):
                return "converged"

    def _record_round(self) -> None:
        cover = self.cover
        rate = self.alpha if math.isfinite(self.alpha) else 0.0
        cover.rounds.append(Round(self.clock.elapsed, len(cover.cells), cover.coverage, rate))
        self.clock.report("Certifying", cover.coverage)

    def _futile(self) -> bool:
        """Whether the cells have multiplied for many rounds with nothing to show, as at a singular point."""
        window, rounds = 3 * self.problem.dimension + 3, self.cover.rounds
        if len(rounds) <= window or rounds[-1].cells < 4 * rounds[-window].cells:
            return False
        return self.volumes[-1] <= self.volumes[-window] * (1 + 1e-6)

    def _waiting(self) -> Array:
        return np.flatnonzero((self.cover.cells.tested < 0) & ~self.cover.cells.good)

    def _within_budget(self) -> int:
        """A cell takes up to two rollouts: its tube and its probe."""
        return int(max(0, min(self.rollouts_left(), 1e18)) // 2)

    def _affordable(self) -> int:
        """How many cells the next round may test, so that it ends near the time limit."""
        in_time = min(0.6 * self.clock.left, 20) / self.seconds_per_cell if self.seconds_per_cell else 20_000
        return min(max(_FULL_BATCH, int(in_time)), self._within_budget())

    def _examine(self, rows: Array) -> None:
        """Test cells, the nearest first, in slices between which the time limit is heeded."""
        cells, began, done = self.cover.cells, self.clock.elapsed, 0
        if len(rows) > self._affordable():
            rows = rows[np.argsort(cells.floor[rows], kind="stable")[: self._affordable()]]
        for part in batches(len(rows), _SLICE):
            if done and self.clock.left <= 0:
                break
            self._test(rows[part])
            done = part.stop
        self.seconds_per_cell = (self.clock.elapsed - began) / max(done, _FULL_BATCH)

    def _test(self, rows: Array) -> None:
        cells = self.cover.cells
        floor = np.maximum(cells.floor[rows], self.problem.eps)
        found = self.evidence.test(cells.center[rows], cells.half[rows], floor, self.cover.goal(self.alpha))
        self.cover.returns[rows] = found
        cells.tested[rows] = self.volumes[-1] if self.volumes else 0.0
        cells.good[rows] = found.rank == 0
        # The middle of a tube that decays, and lasts, tells as much as a probe would.
        decays = (found.rate > self.alpha) & (cells.good[rows] | (found.time > 0.6 * self.problem.tau))
        cells.hope[rows[decays]], cells.hope_point[rows[decays]] = found.rate[decays], found.center[decays]
        cells.hope_size[rows[decays]] = self.problem.norm(found.center[decays])
        self._probe(rows[~decays])

    def _probe(self, rows: Array) -> None:
        """Learn what splitting could achieve at best, and lower the aim of a best-rate search to that."""
        if not len(rows):
            return
        cells, problem = self.cover.cells, self.problem
        points = probe_points(problem, cells.center[rows], cells.half[rows])
        size = problem.norm(points)
        seeking = problem.alpha is None and self.whole_possible
        goal = self.cover.goal(self.ceiling if seeking else self.alpha)
        found = self.evidence.probe(points, np.maximum(size, problem.eps), goal)
        cells.hope[rows], cells.hope_point[rows], cells.hope_size[rows] = found.rate, found.center, found.size
        cells.promising[rows] = found.rank == 0
        rates = found.rate[~cells.optional[rows]]
        if seeking and len(rates):
            self.ceiling = min(self.ceiling, float(rates.min()))
            if self.ceiling > 0:
                self.alpha = min(self.alpha, (1 - 0.9 * self.gap) * self.ceiling)
            elif math.isinf(self.alpha):  # no rate holds everywhere: aim at one that much of the box can meet
                passing = rates[rates > 0]
                self.alpha = 0.7 * float(np.quantile(passing, 0.1)) if len(passing) else 0.0
        elif problem.alpha is None:
            # Nothing is certified unless the eps-ball is enclosed, and a fast mode flatters coarse probes.
            rim = found.rate[(cells.floor[rows] <= problem.eps) & (found.rate > 0)]
            if len(rim) and rim.min() <= self.alpha and not self.cover.encloses_ball:
                self.alpha = 0.7 * float(rim.min())
        if (rates <= self.alpha).any():
            self.whole_possible = False

    def _splittable(self) -> Array:
        cells = self.cover.cells
        distance = np.maximum(cells.floor, self.problem.eps)
        return ~cells.good & (self.problem.norm.radius(cells.half) > self.evidence.smallest_share * distance)

    def _split(self, rows: Array) -> Array:
        """Split the first of `rows`, as many as can be tested, and return the new cells."""
        rows = rows[: max(1, min(self._affordable(), self.max_cells - len(self.cover.cells)) // 2)]
        doublings = np.log2(min(_FULL_BATCH, self._affordable()) / len(rows))
        times = int(np.clip(doublings, 1, min(self.problem.dimension, 3)))
        self.cover.split(rows, times, self.lengths)
        return self._waiting()

    def _stale(self, growth: float) -> Array:
        """Cells that decay but were last tested against a certified set that has grown since."""
        cells = self.cover.cells
        stranded = ~cells.good & (self.cover.returns.rate > self.alpha)
        stranded &= cells.promising | (self.cover.returns.time > 0.6 * self.problem.tau)
        return np.flatnonzero(stranded & (cells.tested * (1 + growth) < self.cover.volume))

    def _next_for_box(self) -> Array:
        cover, cells = self.cover, self.cover.cells
        open_cells, decays = ~cells.good & ~cells.optional, cover.returns.rate > self.alpha
        splittable = self._splittable()
        if (open_cells & ~decays).any():
            if not (open_cells & ~decays & ~splittable).any():
                failed = np.flatnonzero(open_cells & ~decays)
                return self._split(failed[np.argsort(cover.returns.rate[failed], kind="stable")])
        elif len(stale := self._stale(1e-9)):
            return stale
        elif (rows := np.flatnonzero(open_cells & cells.promising & splittable)).size:
            return self._split(rows)
        elif not cover.has_shell:
            cover.add_shell()
            self._lay_out()
            return self._waiting()
        elif len(rows := helpful_shell(cover, self.alpha)):
            return self._split(rows)
        self.whole_possible = False
        return self._next_for_region()

    def _next_for_region(self) -> Array:
        cells = self.cover.cells
        rim = ~cells.good & (cells.floor <= self.problem.eps)
        splittable = self._splittable()
        if (rim & ~(splittable & (cells.hope > self.alpha))).any():
            return np.empty(0, int)  # the eps-ball cannot be enclosed, so nothing can be certified
        gain = np.where(splittable, expected_gain(self.cover, self.alpha), 0)
        priority = gain * urgency(self.cover)
        tolerance = self.gap * (1 if self.whole_wanted else _REGION_GAP) * max(self.cover.volume, 0.01)
        in_reach = np.maximum(gain, priority * cells.promising).sum()
        stalled = len(self.volumes) > 4 and self.volumes[-1] - self.volumes[-5] < tolerance / 2
        if not rim.any() and in_reach <= tolerance * (5 if stalled else 1):
            return self._stale(0.01)
        chosen = np.flatnonzero(priority >= max(priority.max() / 16, 1e-300))
        chosen = chosen[np.argsort(-priority[chosen], kind="stable")]
        if len(chosen) < _FULL_BATCH // 4:
            chosen = np.argsort(-priority, kind="stable")[: min(_FULL_BATCH // 4, np.count_nonzero(priority))]
        return self._split(chosen) if len(chosen) else self._stale(0.01)

    def _settle_for_less(self) -> None:
        """If every cell decays, though some slower than was aimed at, the slowest sets the rate."""
        cells = self.cover.cells
        slowest = float(self.cover.returns.rate[~cells.good & ~cells.optional].min()) * (1 - 1e-9)
        if 0 < slowest < self.alpha:
            self.alpha = slowest
            self.cover.close(slowest, passes=50)
