"""Prove that the norm falls all the time on a large ball, shell by shell. docs/many-states.md has the proof.

Each shell's bounding box is split, only along the states in which the system bends, until every part passes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, Columns, batches
from trajcert.core.problem import Problem
from trajcert.core.tensors import row_major, state_major
from trajcert.core.threads import side_by_side
from trajcert.evidence.interval.axes import Axes
from trajcert.evidence.interval.motion import Motion
from trajcert.evidence.interval.shell_test import falls_on, within_ball
from trajcert.proof.tiling import ROUNDING, divide
from trajcert.proof.tube import TensorNorm

# Shells end at eps times the powers of this. The intervals on a shell scale with its outer radius and the
# room for them with its inner one, so thick shells cost more than they save.
_THICKNESS = 1.25
# Entries of one batch's matrices, and batches in one round: few enough to look at the clock often.
_BATCH_ELEMENTS, _BATCHES = 200_000, 2
# Fewer boxes than this cost no less, so each is cut in four.
_SMALL_ROUND = 64
# A shell is given up once a side is this share of its first width.
_FINEST = 1e-9
# Where the interval over a box is unbounded, its side is chosen as for a box so many times smaller.
_ZOOMS = (1, 4, 64)


@dataclass
class _Boxes(Columns):
    """Parts of shells that are still to be shown, the innermost first; in the coordinates of `Axes`."""

    center: Array
    half: Array
    inner: Array
    outer: Array


class FallingBall:
    """`settled(alpha)` is a radius within which the norm is known to fall already; it serves any p-norm."""

    def __init__(self, motion: Motion, problem: Problem, settled: Callable[[float], float]) -> None:
        self.motion, self.problem, self._settled = motion, problem, settled
        self._axes, self._norm = Axes(motion, problem.norm), TensorNorm(problem.norm, motion.device)
        self._asked, self._from, self._up_to = (math.nan, math.nan), math.inf, 0.0
        self._open = self._shells(problem.eps, problem.eps)
        self.tested = 0  # boxes so far
        self.stuck_at = math.inf  # about the radius at which the last proof failed, if it did

    @property
    def unfinished(self) -> bool:
        return len(self._open) > 0

    def widen(self, inner: float, outer: float, alpha: float, go_on: Callable[[], bool]) -> float:
        """A radius up to `outer` such that the norm falls faster than `alpha` from there down to `inner`.

        If `go_on` stops the work, the next call for the same `outer` and `alpha` resumes it.
        """
        if self._asked != (outer, alpha) or inner < self._from:
            start = min(max(inner, self._settled(alpha)), outer)
            self._asked, self._from, self.stuck_at = (outer, alpha), inner, math.inf
            self._up_to = outer if self.problem.norm.p == 2 else start
            self._open = self._shells(start, self._up_to)
            eps = self.problem.eps
            if self.problem.period is not None and max(inner, self._settled(alpha) * (1 + ROUNDING)) <= eps:
                # A run can jump out of the eps-ball from anywhere inside, so that must be shown to hold them.
                self._open = _Boxes.join([self._shells(0.0, min(eps, self._up_to)), self._open])
        while self.unfinished and go_on():
            self._advance(alpha)
        return float(self._open.inner.min(initial=self._up_to))

    def overshoot(self, alpha: float) -> float:
        return 1.0 if self._rise is None else self._rise * math.exp(alpha * (self.problem.period or 0))

    @cached_property
    def _rise(self) -> float | None:
        return self.motion.allowed_rise(self.problem.norm)

    def _shells(self, inner: float, outer: float) -> _Boxes:
        eps = self.problem.eps
        rungs = eps * _THICKNESS ** np.arange(math.ceil(math.log(max(outer / eps, 1), _THICKNESS)))
        radii = np.unique(np.r_[inner, rungs[(inner < rungs) & (rungs < outer)], outer])
        half = radii[1:, None] * self._axes.norm.reach * (1 + 1e-9)
        return _Boxes(0 * half, half, radii[:-1], radii[1:])

    def _advance(self, alpha: float) -> None:
        """Test the innermost boxes, and split those that fail."""
        norm, size = self._axes.norm, _BATCH_ELEMENTS // (2 * self.problem.dimension + 1) ** 2
        now, later = self._open[: size * _BATCHES], self._open[size * _BATCHES :]
        found = side_by_side(lambda rows: self._examine(now[rows], alpha), batches(len(now), size))
        passed, side, rising_at = (np.concatenate(part) for part in zip(*found, strict=True))
        self.tested += len(now)
        now, side, rising_at = now[~passed], side[~passed], rising_at[~passed]

        too_fine = (now.half < _FINEST * now.outer[:, None] * norm.reach).any(axis=1)
        self.stuck_at = min(self.stuck_at, np.where(too_fine, now.inner, rising_at).min(initial=math.inf))
        self._up_to = min(self._up_to, now.inner[too_fine | np.isfinite(rising_at)].min(initial=math.inf))
        parts = np.ones(now.half.shape, np.int64)
        parts[np.arange(len(now)), side] = 4 if len(now) < _SMALL_ROUND else 2
        center, half, parent = divide(now.center, now.half, parts)
        pieces = _Boxes(center, half, now.inner[parent], now.outer[parent])
        beyond = norm.floor(center, half) > pieces.outer * (1 + 1e-9)
        within = norm.ceiling(center, half) < pieces.inner * (1 - 1e-9)
        left = _Boxes.join([pieces[~beyond & ~within], later])
        self._open = left[left.inner < self._up_to]

    def _examine(self, boxes: _Boxes, alpha: float) -> tuple[Array, Array, Array]:
        """Per box: whether it passes; if not, the side to split, and a radius at which the norm rises."""
        # Boxes and shells overlap a little, so that rounding leaves no gap between them.
        grown = boxes.half + ROUNDING * boxes.outer[:, None] * self._axes.norm.reach
        parts = boxes.center, grown, boxes.inner * (1 - ROUNDING), boxes.outer * (1 + ROUNDING)
        center, half, inner, outer = (state_major(part, self.motion.device) for part in parts)
        passed, worst = falls_on(self._axes, alpha, center, half, inner, outer)
        worst = self._axes.matrix @ worst
        if self._rise is not None and passed.any():
            floor = state_major(self.problem.norm.floor(boxes.center, grown) * (1 - ROUNDING), center.device)
            least = floor.maximum(inner).clamp_min(self.problem.eps)[passed]
            rise = self.motion.rise(self.problem.norm, center[:, passed], half[:, passed], least)
            passed[passed.clone()] = rise <= self._rise
        side = torch.zeros_like(passed, dtype=torch.int64)
        if not passed.all():
            side[~passed] = self._bending_side(center[:, ~passed], half[:, ~passed], outer[~passed])
        size = self._norm.of_point(worst)
        pair = torch.stack([self._norm.weights @ part for part in (worst, self.motion.linearise(worst)[0])])
        growth = torch.einsum("ij,ikr,jkr->r", pair.new_tensor(self.motion.form(alpha)), pair, pair)
        growth += self.motion.form(alpha)[0, 0] * (self.problem.eps**2 - size * size).clamp_min(0)
        rising = ~(growth < 0) & (inner <= size) & (size <= outer)
        return row_major(passed), row_major(side), row_major(size.where(rising, torch.inf))

    def _bending_side(self, center: Tensor, half: Tensor, outer: Tensor) -> Tensor:
        """The side whose halving narrows the interval most, or else the widest. This is only a guess."""
        states, count = half.shape
        halved = half[:, None] * (1 - torch.eye(states, dtype=half.dtype, device=half.device) / 2)[:, :, None]
        centers, left = center.repeat(1, states), torch.full_like(half, torch.inf)
        # A neuron's range ends at the ball in many directions, so that no one side would seem to matter.
        reach = (
            None if self.motion.has_network else within_ball(self._axes.of_y, centers, outer.repeat(states))
        )
        for zoom in _ZOOMS:
            errors = self._axes.enclose(centers, halved.flatten(1) / zoom, reach)[2]
            width = (self._norm.weights @ errors.flatten(1)).view_as(errors).square().sum(0).sqrt().sum(0)
            left = left.where(
                left.amin(0).isfinite(), width.view(states, count).nan_to_num(torch.inf, torch.inf)
            )
            if left.amin(0).isfinite().all():
                break
        widest = (half / self._axes.of_y.inverse.norm(dim=1)[:, None]).argmax(0)
        return torch.where(left.amin(0) < left.amax(0) * (1 - 1e-9), left.argmin(0), widest)
