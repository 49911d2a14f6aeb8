"""Refine the cells where that gains most, until the task is decided or nothing more is worth trying."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch

from trajcert.core.arrays import Array, batches
from trajcert.core.boxes import longest_side
from trajcert.core.problem import SLIVER, Problem
from trajcert.core.progress import Clock
from trajcert.evidence.base import OVERTIME
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.returns import Ball, Returns, Tubes
from trajcert.search.priorities import Hints, ease, expected_gain, helpful_shell, urgency
from trajcert.search.strategy import Outcome, Round, Stop, probe_points

# Keeps the cells' arrays, with the copies made while splitting, under about 2 GB.
_CELL_BYTES = 900_000_000
# A batch smaller than this is bound by the interpreter, so splitting further first costs nothing.
_FULL_BATCH = 3000
# Cells tested between two looks at the clock.
_SLICE = 60_000
# Regions are refined until the volume still in reach is this share of `gap`, relative to the certified one.
_REGION_GAP = 0.2
# How far the outer shell of cells extends, as a share of the box's half-width.
_SHELL = 0.5
# A tube that lasts this share of tau has not died early, so where it ends says something of its cell.
_LASTING = 0.6
# Where no rate holds everywhere, the aim is this share of a slow probe's: cells need room that points do not.
_FALLBACK_RATE = 0.7
# Passes of landing at the end of a search; each can admit one more ring of cells.
_LAST_PASSES = 50
# The overshoot is worth tightening if it is this many times what this share of the cells keep to.
_LOOSE, _USUAL = 1.5, 0.98


class AdaptiveSearch:
    """`whole` aims at the entire box; it falls back to a region once a point is seen to fail."""

    def __init__(
        self,
        problem: Problem,
        tubes: Tubes,
        whole: bool,
        gap: float,
        clock: Clock,
        rollouts_left: Callable[[], float] = lambda: math.inf,
        ball: Ball | None = None,
        rim: float = math.inf,
        tightens: bool = False,
    ) -> None:
        """Cells that touch the eps-ball begin within `rim` times eps, as their corners set the precision.

        `tightens` is for cheap tubes: a few more are then spent on the overshoot of a certified box.
        """
        self.rim, self.tightens = rim, tightens
        self.problem, self.tubes, self.gap, self.clock, self.rollouts_left = (
            problem,
            tubes,
            gap,
            clock,
            rollouts_left,
        )
        self.closed = ClosedSet(problem, tubes, tubes.device, ball=ball)
        self.hints = Hints.none(*self.closed.cells.center.shape)
        self.whole_wanted = self.whole_possible = whole
        self.ceiling, self.rate_gap, self.full_batch = math.inf, gap, _FULL_BATCH
        # Sides are compared halfway between the box's proportions and the norm's.
        self.lengths = np.sqrt(problem.norm.axis_length / problem.norm.axis_length.max())
        self.max_cells = _CELL_BYTES // (8 * (7 * problem.dimension + 12))
        self.seconds_per_cell = 0.0
        self.volumes: list[float] = []
        self.rounds: list[Round] = []

    @torch.inference_mode()
    def run(self, stop_at_failure: bool = False) -> Outcome:
        if not self.rounds:
            self._lay_out()
        stop = self._refine(stop_at_failure and self.whole_wanted)
        self._close(1 if stop == "time" else _LAST_PASSES)
        if self.problem.alpha is None and not self.closed.whole and stop != "failure":
            self._settle_for_less()
        if self.closed.whole and self.tightens:
            self._tighten()
        stop = "whole" if self.closed.whole else stop
        return Outcome(self.closed, stop, self.ceiling, self.hints.probe_rate, tuple(self.rounds))

    def _lay_out(self) -> None:
        """Start from cells that are small beside their distance from the equilibrium."""
        norm, states = self.problem.norm, self.problem.dimension
        # A third keeps the overshoot tight; from 4-D on that would take too many cells to begin with.
        share = 1 / 3 if states <= 3 else 0.3 * math.sqrt(states)
        settled = self.tubes.settled_radius(self.closed.alpha)
        while len(self.hints) < self.max_cells / 8 and self.clock.left > 0:
            cells = self.closed.cells
            wide = norm.radius(cells.half) > share * np.maximum(norm(cells.center), self.problem.eps)
            if len(cells) < 20_000:
                wide |= np.linalg.norm(cells.half, axis=1) > self.tubes.largest_half
            ceiling = norm.ceiling(cells.center, cells.half)
            wide |= (cells.floor <= self.problem.eps) & (ceiling > self.rim * self.problem.eps)
            wide &= ceiling > settled
            if (
                states > 3 and self.problem.frame.flat.any()
            ):  # a thin box is how a user avoids that many cells
                wide &= ~cells.optional
            rows = np.flatnonzero(wide & ~self.closed.members & (self.hints.tested < 0))
            if not len(rows):
                break
            self.hints.promising[rows] = True
            self._halve(rows, 1)

    def _side(self, half: Array) -> Array:
        """The side across which to halve each cell."""
        return longest_side(half, self.lengths)

    def _halve(self, rows: Array, times: int) -> None:
        """Halve each cell so many times."""
        half, every = self.closed.cells.half[rows], np.arange(len(rows))
        parts = np.ones(half.shape, np.int64)
        for _ in range(times):
            parts[every, self._side(half / parts)] *= 2
        former, kept = self.closed.split(rows, parts), len(self.hints) - len(rows)
        pieces, parent = Hints.none(len(former) - kept, half.shape[1]), former[kept:]
        pieces.vain_splits[:] = np.where(
            self.hints.promising[parent], 0, self.hints.vain_splits[parent] + times
        )
        self.hints = Hints.join([self.hints[former[:kept]], pieces])

    def _close(self, passes: int) -> None:
        """Grow the set, and note the probes that now land in it."""
        closed, hints = self.closed, self.hints
        closed.close(passes)
        open_cells = ~closed.members & ~hints.promising & (hints.tested >= 0)
        rows = np.flatnonzero(open_cells & (hints.probe_rate > closed.alpha))
        hints.promising[rows] = closed.contains(
            hints.probe_end[rows], np.zeros_like(hints.probe_end[rows]), hints.probe_size[rows]
        )

    def _refine(self, stop_at_failure: bool) -> Stop:
        rows, closed = self._waiting(), self.closed
        if math.isinf(closed.alpha):
            most = min(self._affordable(), 2 * _FULL_BATCH)
            self._probe(rows[:: 1 + len(rows) // max(1, most)][:most])
            closed.lower_rate(0.0 if math.isinf(closed.alpha) else closed.alpha)
        while True:
            if len(rows) and (self.whole_possible or not stop_at_failure):
                self._examine(rows)
            self._close(8 if self.problem.dimension <= 2 else 2)
            self.volumes.append(closed.volume)
            self.rounds.append(Round(self.clock.elapsed, len(self.hints), closed.coverage, closed.alpha))
            self.clock.report("Certifying", self.rounds[-1].coverage)
            if closed.whole:
                return "whole"
            if stop_at_failure and not self.whole_possible:
                return "failure"
            if self.clock.left <= 0:
                return "time"
            if self._within_budget() < 2:
                return "rollouts"
            if len(self.hints) >= self.max_cells:
                return "cells"
            rows = self._waiting()
            if not len(rows) and not self._futile():
                rows = self._next_for_box() if self.whole_possible else self._next_for_region()
            if not len(rows):
                return "converged"

    def _futile(self) -> bool:
        """Whether the cells have multiplied for many rounds with nothing to show, as at a singular point."""
        window, rounds = 3 * self.problem.dimension + 3, self.rounds
        if len(rounds) <= window or rounds[-1].cells < 4 * rounds[-window].cells:
            return False
        return self.volumes[-1] <= self.volumes[-window] * (1 + 1e-6)

    def _waiting(self) -> Array:
        return np.flatnonzero((self.hints.tested < 0) & ~self.closed.members)

    def _within_budget(self) -> int:
        """A cell takes up to two rollouts: its tube and its probe."""
        return int(max(0, min(self.rollouts_left(), 1e18)) // 2)

    def _affordable(self) -> int:
        """How many cells the next round may test, so that it ends near the time limit."""
        in_time = min(0.6 * self.clock.left, 20) / self.seconds_per_cell if self.seconds_per_cell else 20_000
        return min(max(self.full_batch, int(in_time)), self._within_budget())

    def _examine(self, rows: Array) -> None:
        """Test cells, the nearest first, in slices between which the time limit is heeded."""
        began, done = self.clock.elapsed, 0
        if len(rows) > self._affordable():
            rows = rows[np.argsort(self.closed.cells.floor[rows], kind="stable")[: self._affordable()]]
        for part in batches(len(rows), _SLICE):
            if done and self.clock.left <= 0:
                break
            self._test(rows[part])
            done = part.stop
        self.seconds_per_cell = (self.clock.elapsed - began) / max(done, self.full_batch)

    def _test(self, rows: Array) -> None:
        hints, landed = self.hints, self.closed.test(rows)
        found = self.closed.returns[rows]
        hints.tested[rows] = self.volumes[-1] if self.volumes else 0.0
        # The middle of a tube that decays, and lasts, tells as much as a probe would.
        telling = (found.rate > self.closed.alpha) & (landed | (found.time > _LASTING * self.problem.tau))
        known = rows[telling]
        hints.probe_rate[known], hints.probe_end[known] = found.rate[telling], found.center[telling]
        hints.probe_size[known] = self.problem.norm(found.center[telling])
        hints.probe_time[known] = found.time[telling]
        self._probe(rows[~telling])

    def _probe(self, rows: Array) -> None:
        """Learn what splitting could achieve at best, and lower the aim of a best-rate search to that."""
        if not len(rows) or (self.rounds and self.clock.left <= 0):
            return
        closed, cells, hints, problem = self.closed, self.closed.cells, self.hints, self.problem
        points = probe_points(closed, rows)
        found = self._follow_probes(points)
        hints.probe_rate[rows], hints.probe_end[rows], hints.probe_size[rows] = (
            found.rate,
            found.center,
            found.size,
        )
        hints.promising[rows], hints.probe_time[rows] = found.rank == 0, found.time
        if problem.alpha is None and not self.whole_possible:
            # Nothing is certified unless the eps-ball is enclosed, and a fast mode flatters coarse probes.
            rim = found.rate[(cells.floor[rows] <= problem.eps) & (found.rate > 0)]
            if len(rim) and rim.min() <= closed.alpha and not closed.encloses_ball:
                closed.lower_rate(_FALLBACK_RATE * float(rim.min()))
        self._learn(found.rate[~cells.optional[rows]])

    @property
    def _seeking(self) -> bool:
        return self.problem.alpha is None and self.whole_possible

    def _follow_probes(self, points: Array) -> Returns:
        goal = self.closed.goal(self.ceiling if self._seeking else self.closed.alpha)
        return self.tubes.probe(points, np.maximum(self.problem.norm(points), self.problem.eps), goal)

    def _learn(self, rates: Array) -> None:
        """From the rates of probes in the box. Those that the time limit cut short tell nothing."""
        closed = self.closed
        if not len(rates) or self.clock.left <= -OVERTIME:
            return
        if self._seeking:
            self.ceiling = min(self.ceiling, float(rates.min()))
            if self.ceiling > 0:
                closed.lower_rate((1 - 0.9 * self.rate_gap) * self.ceiling)
            elif math.isinf(closed.alpha):
                # No rate holds everywhere: aim at one that much of the box can meet.
                passing = rates[rates > 0]
                closed.lower_rate(_FALLBACK_RATE * float(np.quantile(passing, 0.1)) if len(passing) else 0.0)
        if (rates <= closed.alpha).any():
            self.whole_possible = False

    def _splittable(self) -> Array:
        cells = self.closed.cells
        least = self.tubes.smallest_share * np.maximum(cells.floor, self.closed.inner)
        wide = self.problem.norm.radius(cells.half) > np.maximum(
            least, self.tubes.finest(cells.center, self.closed.returns.witness)
        )
        return np.asarray(~self.closed.members & wide)

    def _split(self, rows: Array) -> Array:
        """Split the first of `rows`, as many as can be tested, and return the new cells."""
        rows = rows[~self.closed.members[rows]]
        rows = rows[: max(1, min(self._affordable(), self.max_cells - len(self.hints)) // 2)]
        if len(rows):
            doublings = np.log2(min(self.full_batch, self._affordable()) / len(rows))
            self._halve(rows, int(np.clip(doublings, 1, min(self.problem.dimension, 3))))
        return self._waiting()

    def _stale(self, growth: float) -> Array:
        """Cells that decay but were last tested against a certified set that has grown since."""
        closed, hints = self.closed, self.hints
        stranded = ~closed.members & closed.decays
        stranded &= hints.promising | (closed.returns.time > _LASTING * self.problem.tau)
        return np.flatnonzero(stranded & (hints.tested * (1 + growth) < closed.volume))

    def _next_for_box(self) -> Array:
        closed, splittable = self.closed, self._splittable()
        open_cells = ~closed.members & ~closed.cells.optional
        if (failed := np.flatnonzero(open_cells & ~closed.decays)).size:
            if splittable[failed].all():
                return self._split(failed[np.argsort(closed.returns.rate[failed], kind="stable")])
        elif len(stale := self._stale(1e-9)):
            return stale
        elif (rows := np.flatnonzero(open_cells & self.hints.promising & splittable)).size:
            return self._split(rows)
        elif not closed.has_shell:
            closed.add_shell(_SHELL)
            self.hints = Hints.join(
                [self.hints, Hints.none(2 * self.problem.dimension, self.problem.dimension)]
            )
            self._lay_out()
            return self._waiting()
        elif len(rows := helpful_shell(closed, self.hints)):
            return self._split(rows)
        self.whole_possible = False
        return self._next_for_region()

    def _next_for_region(self) -> Array:
        closed, hints, splittable = self.closed, self.hints, self._splittable()
        rim = ~closed.members & (closed.cells.floor <= self.problem.eps) & (closed.ball_radius is None)
        if (rim & ~(splittable & (hints.probe_rate > closed.alpha))).any():
            return np.empty(0, int)  # the eps-ball cannot be enclosed, so nothing can be certified
        gain = np.where(splittable, expected_gain(closed, hints), 0)
        priority = gain * urgency(closed)
        tolerance = self.gap * (1 if self.whole_wanted else _REGION_GAP) * max(closed.volume, 0.01)
        in_reach = np.maximum(gain, priority * hints.promising).sum()
        stalled = len(self.volumes) > 4 and self.volumes[-1] - self.volumes[-5] < tolerance / 2
        if not rim.any() and in_reach <= tolerance * (5 if stalled else 1):
            return self._stale(0.01)
        if closed.ball_radius is not None:
            priority *= ease(closed, hints)
        chosen = np.flatnonzero(priority >= max(priority.max() / 16, 1e-300))
        chosen = chosen[np.argsort(-priority[chosen], kind="stable")]
        if len(chosen) < self.full_batch // 4:
            chosen = np.argsort(-priority, kind="stable")[
                : min(self.full_batch // 4, np.count_nonzero(priority))
            ]
        return self._split(chosen) if len(chosen) else self._stale(0.01)

    def _tighten(self) -> None:
        """Halve on every side the few cells that set the overshoot."""
        closed = self.closed
        rows = np.flatnonzero(closed.members & ~closed.cells.in_ball)
        overshoot = closed.returns.overshoot[rows]
        if not len(rows) or overshoot.max() <= _LOOSE * (usual := np.quantile(overshoot, _USUAL)):
            return
        rows = rows[overshoot > usual]
        parts = np.where(closed.cells.half[rows] > SLIVER, 2, 1)
        if self.clock.left > 0 and parts.prod(axis=1).sum() <= min(self._affordable(), self.full_batch):
            self.hints = self.hints[closed.tighten(rows, parts)]

    def _settle_for_less(self) -> None:
        """If every cell decays, though some slower than was aimed at, the slowest sets the rate."""
        closed = self.closed
        slowest = float(closed.returns.rate[~closed.members & ~closed.cells.optional].min()) * (1 - 1e-9)
        if 0 < slowest < closed.alpha:
            closed.lower_rate(slowest)
            self._close(_LAST_PASSES)
