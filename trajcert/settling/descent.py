"""Follow tubes down a ladder of balls, noting when each ball is reached and when each band was last left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, Columns, batches
from trajcert.core.norms import Norm
from trajcert.core.tensors import Batch, constant, row_major
from trajcert.proof.returns import REPACK, Flow, Tubes
from trajcert.settling.outlook import followed_by

# Entries of one batch's matrices: enough to hide the interpreter, few enough to stay in the cache.
_BATCH_ELEMENTS = 100_000


@dataclass
class Descents(Columns):
    """One row per tube. `left` and `sweep` hold until it reaches the smallest ball that it does reach."""

    box: Array  # the box that the tube starts from; several tubes may share one
    arrival: Array  # (tubes, radii): a time after 0 at which the tube is within each ball; inf if none
    left: Array  # (tubes, states): the end of the last step in which the state may be outside its band
    sweep: Array  # (tubes, 2 · states)

    def outlooks(self, boxes: int, by_radius: Array) -> Array:
        """The best outlook of each box, given those of the ladder's first len(by_radius) balls."""
        best = np.full((len(self), by_radius.shape[1]), np.inf)
        for arrival, later in zip(self.arrival.T, by_radius, strict=False):
            rows = np.flatnonzero(np.isfinite(arrival))
            found = followed_by(arrival[rows], self.left[rows], self.sweep[rows], later[None])
            best[rows] = np.minimum(best[rows], found)
        merged = np.full((boxes, by_radius.shape[1]), np.inf)
        np.minimum.at(merged, self.box, best)
        return merged


@dataclass
class _Running(Batch):
    row: Tensor
    active: Tensor
    level: Tensor  # the smallest ball reached so far
    seen: Tensor  # `left`, then `sweep`, up to now
    kept: Tensor  # the same, up to the time at which that ball was reached


@dataclass
class Descender:
    """`affords` says whether so many more runs may start; with 0, whether those under way may go on."""

    tubes: Tubes
    norm: Norm
    affords: Callable[[int], bool] = lambda _: True
    spent: bool = False  # it has said no, which is final

    def __call__(self, center: Array, half: Array, radii: Array, band: Array) -> Descents:
        """Tubes from the boxes (rows, states). A box that the budget leaves out gets none."""
        states = len(band)
        parts = [Descents(np.empty(0, int), *(np.empty((0, k)) for k in (len(radii), states, 2 * states)))]
        for rows in batches(len(center), _BATCH_ELEMENTS // states**2) if len(center) else ():
            if self._may(rows.stop - rows.start):
                box, flow = self.tubes.flows(center[rows], half[rows])
                parts.append(self._descend(flow, rows.start + box, radii, band))
        return Descents.join(parts)

    def _may(self, runs: int) -> bool:
        self.spent = self.spent or not self.affords(runs)
        return not self.spent

    def _descend(self, flow: Flow, box: Array, radii: Array, band: Array) -> Descents:
        """Step until each tube is within the smallest ball, or ends. A NaN never counts as within."""
        device = self.tubes.device
        reach = constant(np.tile(self.norm.reach, 2)[:, None], device)
        count, states = len(box), len(band)
        ladder, limit = constant(radii, device), constant(band[:, None], device)
        arrival = constant(np.full((len(radii) + 1, count), np.inf), device)
        results = constant(np.full((3 * states, count), np.inf), device)
        now = _Running(
            torch.arange(count, device=device),
            torch.ones(count, dtype=torch.bool, device=device),
            torch.full((count,), len(radii), device=device),
            constant(np.r_[np.zeros((states, count)), np.full((2 * states, count), -np.inf)], device),
            results.clone(),
        )
        while len(now.row):
            step = flow.step()
            valid, sweep = step.valid & now.active, step.peak * reach if step.sweep is None else step.sweep
            sweep = sweep.nan_to_num(np.inf, np.inf)
            outside = torch.maximum(sweep[:states], sweep[states:]) > limit
            now.seen = torch.where(valid, now.seen.maximum(torch.cat([step.time * outside, sweep])), now.seen)
            level = torch.bucketize(step.size.nan_to_num(np.inf, np.inf), ladder)
            deeper = valid & (level < now.level) & (step.time > 0)
            arrival[level.where(deeper, len(radii)), now.row] = step.time
            now.level, now.kept = level.where(deeper, now.level), now.seen.where(deeper, now.kept)
            now.active = now.active & step.more & (now.level > 0) & self._may(0)
            if int(now.active.sum()) <= REPACK * len(now.row):
                done, rows = (~now.active).nonzero()[:, 0], now.active.nonzero()[:, 0]
                results[:, now.row[done]] = now.kept[:, done]
                now.keep(rows)
                flow.keep(rows)
        figures = row_major(results)
        times = np.minimum.accumulate(row_major(arrival[:-1]), axis=1)
        return Descents(box, times, figures[:, :states], figures[:, states:])
