"""Tubes of a map. Each step puts the whole cross-section through one affine enclosure of the formulas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from trajcert.core.norms import LEAST_SHARE_PER_STEP
from trajcert.core.periods import periods_in
from trajcert.core.tensors import Batch
from trajcert.evidence.interval.chords import affine_enclosure
from trajcert.evidence.interval.enclosure import Section
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.step_control import FARTHEST
from trajcert.proof.returns import Step, faces
from trajcert.proof.tube import Spread, TensorNorm

# A tube is given up when it is this wide, in half-widths of the box, or has taken this many steps.
_WIDEST, _MOST_STEPS = 8.0, 20_000


def image(field: IntervalField, center: Tensor, spread: Spread) -> tuple[Tensor, Spread]:
    """A centre and a spread that hold the value of `field` at every point of center + spread."""
    found = affine_enclosure(field, center, spread.extent(), spread.reach)
    spread = spread.mapped(found.matrix)
    spread.add_segments(found.segments)
    spread.widen(found.rounding)
    return found.value, spread


def within_reach(center: Tensor, half: Tensor) -> Tensor:
    """Which tubes are worth following further."""
    return (half.amax(0) < _WIDEST) & (center.abs().amax(0) < FARTHEST)


@dataclass
class MapFlow(Batch):
    field: IntervalField
    norm: TensorNorm
    period: float
    tau: float
    center: Tensor
    spread: Spread
    steps: int = 0

    @property
    def section(self) -> Section:
        return Section(self.center, self.spread, self.spread.extent(), 0 * self.center)

    @property
    def between(self) -> Tensor:
        return torch.zeros_like(self.center)

    def step(self) -> Step:
        before = faces(self.center, self.spread.extent())
        self.center, self.spread = image(self.field, self.center, self.spread)
        self.steps += 1
        size, extent = self.norm.of_set(self.center, self.spread), self.spread.extent()
        time, valid, more = _progress(self.steps, self.period, self.tau, self.center, size)
        more &= within_reach(self.center, extent)
        return Step(
            time, self.center, extent, size, size, valid, more, before.maximum(faces(self.center, extent))
        )


@dataclass
class MapProbe(Batch):
    """Plain runs from single points, a period at a time. They guide the search and prove nothing."""

    advance: Callable[[Tensor], Tensor]
    norm: TensorNorm
    period: float
    tau: float
    z: Tensor
    size: Tensor
    steps: int = 0

    @staticmethod
    def start(
        advance: Callable[[Tensor], Tensor], norm: TensorNorm, period: float, tau: float, z: Tensor
    ) -> MapProbe:
        return MapProbe(advance, norm, period, tau, z, norm.of_point(z))

    def step(self) -> Step:
        self.z, self.steps = self.advance(self.z), self.steps + 1
        self.size = size = self.norm.of_point(self.z).maximum(LEAST_SHARE_PER_STEP * self.size)
        time, valid, more = _progress(self.steps, self.period, self.tau, self.z, size)
        return Step(time, self.z, torch.zeros_like(self.z), size, size, valid, more)


def _progress(
    steps: int, period: float, tau: float, center: Tensor, size: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The `time`, `valid` and `more` of a `Step`."""
    last = min(periods_in(tau, period), _MOST_STEPS)
    valid = size.isfinite() & (center.abs().amax(0) < FARTHEST) & (steps <= last)
    return torch.full_like(size, min(steps * period, tau)), valid, valid & (steps < last)
