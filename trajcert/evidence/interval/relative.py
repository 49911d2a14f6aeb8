"""Bound a tube relative to each start's own norm, for cells whose starts differ widely in that.

A run from x in the cell is at Φ x + (c − Φ c₀) + v. Here c₀ is the cell's centre and c the tube's, Φ is the
product of the steps' linear maps, and v is the tube's error. So |φ(t, x)| ≤ ‖Φ‖ |x| + the rest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import torch
from torch import Tensor

from trajcert.core.tensors import Batch, matvec
from trajcert.evidence.interval.enclosure import Section
from trajcert.proof.returns import Flow, Step
from trajcert.proof.tiling import ROUNDING
from trajcert.proof.tube import TensorNorm

# The bound is worth its cost for a cell whose radius is above this share of its centre's norm.
_WIDE = 0.75


class Sectioned(Flow, Protocol):
    """Tubes from equations, whose generators are the image of the cell's sides."""

    @property
    def norm(self) -> TensorNorm: ...

    @property
    def section(self) -> Section: ...

    @property
    def between(self) -> Tensor:
        """How far the last step's tube strayed from its chord."""


@dataclass
class RelativeFlow(Batch):
    flow: Sectioned
    start: Tensor
    per_half: Tensor  # 1 / the cell's half-widths, or 0 along a side of no width, where x is c₀
    wide: Tensor
    last: Tensor  # ‖Φ‖ and the rest, where the last step ended

    def _bound(self) -> Tensor:
        norm, section = self.flow.norm, self.flow.section
        linear = section.spread.generators * self.per_half
        error = replace(section.spread, generators=torch.zeros_like(linear))
        rest = norm.of_set(section.center - matvec(linear, self.start), error)
        return (torch.stack([norm.of_matrix(linear), rest]) * (1 + ROUNDING)).where(self.wide, torch.inf)

    def step(self) -> Step:
        step = self.flow.step()
        before, self.last = self.last, self._bound()
        throughout = before.maximum(self.last)
        throughout[1] += self.flow.norm.of_box(self.flow.between)
        now = self.last.where(step.size.isfinite(), torch.inf)  # no return counts between sampling instants
        return step._replace(relative=torch.stack([now, throughout]))


def relative(flow: Sectioned, always: bool = False) -> Flow:
    """A flow that has made no step yet, with the relative bound if any of its cells gains by that."""
    center, half = flow.section.center, flow.section.extent
    wide = flow.norm.of_set(0 * center, flow.section.spread) > _WIDE * flow.norm.of_point(center)
    if not (wide := wide | always).any():
        return flow
    unmoved = torch.stack([torch.ones_like(center[0]), torch.zeros_like(center[0])])
    return RelativeFlow(flow, center, half.reciprocal().where(half > 0, 0), wide, unmoved)
