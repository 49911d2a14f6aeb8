"""Follow tubes down a ladder of balls, noting when each is reached and when each state is in its band."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, Columns, batches
from trajcert.core.norms import Norm
from trajcert.core.problem import MANY_STATES
from trajcert.core.tensors import Batch, constant, row_major
from trajcert.core.threads import side_by_side, workers
from trajcert.proof.returns import REPACK, Flow, Step, Tubes
from trajcert.settling.outlook import followed_by

# Entries of one batch's matrices: enough to hide the interpreter, few enough to stay in the cache.
_BATCH_ELEMENTS = 100_000
# A stay in the band replaces an earlier one once it is this share as long: the last is usually the useful
# one, but a tube that grows again may end with a few brief ones.
_REPLACES = 1 / 3
# A tube's tail lies between these shares of tau: late enough to have shrunk, early enough for most witnesses.
_TAIL = (0.4, 0.85)


@runtime_checkable
class _OfEquations(Protocol):
    """Tubes that know where their system bends."""

    def blame(self, half: Array) -> Array: ...


@dataclass
class Descents(Columns):
    """One row per tube."""

    box: Array  # the box that the tube starts from; several tubes may share one
    arrival: Array  # (tubes, radii): a time after 0 at which the tube is within each ball; inf if none
    sweep: Array  # (tubes, 2 · states), until it reaches the smallest ball that it does reach
    enters: Array  # (tubes, states): the state is within its band from this time ...
    leaves: Array  # ... to this one
    tail: Array  # (tubes, states): the largest |z| late in the tube, or inf. It only suggests a band

    def best(self, boxes: int, figures: Array) -> Array:
        """The least of the tubes' `figures` for each box; inf for a box without a tube."""
        merged = np.full((boxes, *figures.shape[1:]), np.inf)
        np.minimum.at(merged, self.box, figures)
        return merged

    def outlooks(self, boxes: int, by_radius: Array) -> Array:
        """The best outlook of each box, given those of the ladder's first len(by_radius) balls."""
        least = np.full((len(self), by_radius.shape[1]), np.inf)
        for arrival, later in zip(self.arrival.T, by_radius, strict=False):
            rows = np.flatnonzero(np.isfinite(arrival))
            stay = self.enters[rows], self.leaves[rows]
            least[rows] = np.minimum(
                least[rows], followed_by(arrival[rows], stay, self.sweep[rows], later[None])
            )
        return self.best(boxes, least)


@dataclass
class _Running(Batch):
    row: Tensor
    active: Tensor
    level: Tensor  # the smallest ball reached so far
    swept: Tensor  # up to now
    outside: Tensor  # the end of the last step in which each state may have been outside its band
    time: Tensor
    sweep: Tensor  # this and the rest as in `Descents`
    enters: Tensor
    leaves: Tensor
    tail: Tensor

    @staticmethod
    def start(count: int, states: int, balls: int, device: torch.device) -> _Running:
        row, zero = torch.arange(count, device=device), constant(np.zeros((states, count)), device)
        nothing = torch.cat([zero, zero]) - torch.inf
        return _Running(
            row, row >= 0, 0 * row + balls, nothing, zero, zero[0], -nothing, zero, zero - 1, zero
        )

    def note(self, step: Step, sweep: Tensor, valid: Tensor, band: Tensor, tau: float) -> None:
        furthest = torch.maximum(*sweep.chunk(2))
        self.swept, self.time = (
            self.swept.maximum(sweep).where(valid, self.swept),
            step.time.where(valid, self.time),
        )
        self.outside = step.time.where(valid & (furthest > band), self.outside)
        stay = step.time - self.outside
        longer = valid & (stay > 0) & (stay >= _REPLACES * (self.leaves - self.enters))
        self.enters, self.leaves = (
            self.outside.where(longer, self.enters),
            step.time.where(longer, self.leaves),
        )
        late = valid & (step.time >= _TAIL[0] * tau) & (step.time <= _TAIL[1] * tau)
        self.tail = self.tail.maximum(furthest).where(late, self.tail)

    def figures(self, tau: float) -> Tensor:
        tail = self.tail.masked_fill(self.time < _TAIL[1] * tau, torch.inf)
        return torch.cat([self.sweep, self.enters, self.leaves, tail])


@dataclass
class Descender:
    """`affords` says whether so many more runs may start; with 0, whether those under way may go on."""

    tubes: Tubes
    norm: Norm
    affords: Callable[[int], bool] = lambda _: True
    spent: bool = False  # it has said no, which is final

    def __call__(self, center: Array, half: Array, radii: Array, band: Array, tau: float) -> Descents:
        """Tubes from the boxes (rows, states). A box that the budget leaves out gets none."""
        states = len(band)
        parts = [_unpacked(np.empty(0, int), np.empty((0, len(radii))), np.empty((0, 5 * states)))]
        waiting = list(batches(len(center), _BATCH_ELEMENTS // states**2)) if len(center) else []
        # A user's simulator may not bear threads.
        at_once = workers() if isinstance(self.tubes, _OfEquations) else 1
        for first in range(0, len(waiting), at_once):
            started = [
                (rows.start, *self.tubes.flows(center[rows], half[rows]))
                for rows in waiting[first : first + at_once]
                if self._may(rows.stop - rows.start)
            ]
            parts += side_by_side(lambda s: self._descend(s[2], s[0] + s[1], radii, band, tau), started)
        return Descents.join(parts)

    def blame(self, half: Array) -> Array:
        """A guess at how much each side of each box adds to its tube's width."""
        if isinstance(self.tubes, _OfEquations) and half.shape[1] >= MANY_STATES:
            return self.tubes.blame(half)
        return np.asarray(half * self.norm.axis_length)

    def _may(self, runs: int) -> bool:
        self.spent = self.spent or not self.affords(runs)
        return not self.spent

    def _descend(self, flow: Flow, box: Array, radii: Array, band: Array, tau: float) -> Descents:
        """Step until each tube is within the smallest ball, or ends. A NaN never counts as within."""
        device = self.tubes.device
        reach = constant(np.tile(self.norm.reach, 2)[:, None], device)
        ladder, limit = constant(radii, device), constant(band[:, None], device)
        arrival = constant(np.full((len(radii) + 1, len(box)), np.inf), device)  # the last row is never read
        now = _Running.start(len(box), len(band), len(radii), device)
        results = now.figures(tau)
        while len(now.row):
            step = flow.step()
            valid, sweep = step.valid & now.active, step.peak * reach if step.sweep is None else step.sweep
            now.note(step, sweep.nan_to_num(np.inf, np.inf), valid, limit, tau)
            level = torch.bucketize(step.size.nan_to_num(np.inf, np.inf), ladder)
            deeper = valid & (level < now.level) & (step.time > 0)
            arrival[level.where(deeper, len(radii)), now.row] = step.time
            now.level, now.sweep = level.where(deeper, now.level), now.swept.where(deeper, now.sweep)
            now.active = now.active & step.more & (now.level > 0) & self._may(0)
            if int(now.active.sum()) <= REPACK * len(now.row):
                done, rows = (~now.active).nonzero()[:, 0], now.active.nonzero()[:, 0]
                results[:, now.row[done]] = now.figures(tau)[:, done]
                now.keep(rows)
                flow.keep(rows)
        return _unpacked(box, np.minimum.accumulate(row_major(arrival[:-1]), axis=1), row_major(results))


def _unpacked(box: Array, arrival: Array, figures: Array) -> Descents:
    states = figures.shape[1] // 5
    return Descents(box, arrival, *np.split(figures, states * np.arange(2, 5), axis=1))
