"""One step of a tube from equations: a linearisation solved exactly, and a bound on all that it leaves out.

The tube's centre is the witness: the cell's centre, moved by an exponential integrator whose error is part
of the tube. docs/method.md has the proof.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from trajcert.core.tensors import Batch, diagonal, matmul, matvec
from trajcert.evidence.interval.field import IntervalField
from trajcert.proof.tube import Spread

# For ‖X‖∞ ≤ 1: the exponential series from X⁵ on is at most this times ‖X²‖², since e − 65/24 < 0.01;
_SERIES_TAIL = 0.01
# exp(g) ≤ 1 + this times g, since e − 1 < 1.72;
_EXP_SLOPE = 1.72
# and the mean of exp(s g) over s in [0, 1] is at most 1 + g / 2 + this times g², since e − 5/2 < 0.22.
_MEAN_EXP_BEND = 0.22
# Rounding in one step, as a share of the size of the state.
_ROUNDING = 1e-15
# The margin is never below this share of the box that it surrounds, so that the test can be strict.
_LEAST_MARGIN = 0.01


@dataclass
class Section(Batch):
    """The states of each tube at one time lie in center + spread, and so in center ± extent."""

    center: Tensor
    spread: Spread
    extent: Tensor
    velocity: Tensor  # roughly that of the centre; it only places the next linearisation

    def where(self, chosen: Tensor, other: Section) -> Section:
        parts = zip(vars(self.spread).values(), vars(other.spread).values(), strict=True)
        return Section(
            self.center.where(chosen, other.center),
            Spread(*(new.where(chosen, old) for new, old in parts)),
            self.extent.where(chosen, other.extent),
            self.velocity.where(chosen, other.velocity),
        )


class Enclosure(NamedTuple):
    """The first three are proven where `holds`. The others tell the step control how hard the step was."""

    holds: Tensor
    section: Section  # at the end of the step
    between: Tensor  # how far any run strays from its chord during the step
    stretch: Tensor  # h ‖J‖∞
    travel: Tensor
    linear_width: Tensor
    error: Tensor  # what the step adds to the spread
    push: Tensor  # the whole effect of the nonlinear terms


def enclose(field: IntervalField, before: Section, h: Tensor, margin: Tensor) -> Enclosure:
    """Advance by `h` (rows,). `margin` (states, rows) is a guess at the effect of the nonlinear terms."""
    back = before.velocity * (h * -0.5)
    at = field.tangent(before.center - back)
    x = at.jacobian * h
    square = matmul(x, x)
    magnitudes, square_magnitudes = x.abs(), square.abs()
    stretch, square_stretch = magnitudes.sum(1).amax(0), square_magnitudes.sum(1).amax(0)
    # exp(X) = I + X + X² P and φ₁(X) = I + P X, up to terms that `cut_off` bounds.
    series = torch.add(x, square, alpha=0.25).mul_(1 / 6)
    diagonal(series).add_(0.5)
    transition = matmul(square, series).add_(x)
    diagonal(transition).add_(1)
    move = matvec(x, back).addcmul_(at.value, h)
    turn = matvec(x, move)
    travel = matvec(series, turn).add_(move)
    spread = before.spread.mapped(transition)
    width = (extent := spread.extent()).amax(0)

    # exp(s X) is bounded entry by entry by exp(s M), where M is |X| without its stable diagonal.
    diagonal(magnitudes).copy_(diagonal(x).clamp_min(0))
    growth = magnitudes.sum(1).amax(0)
    bulge = matvec(square_magnitudes, before.extent).add_(turn.abs()).mul_(1 / 8)
    bulge += _EXP_SLOPE * growth * bulge.amax(0)
    linear = torch.maximum(back.abs() + before.extent, (back + travel).abs() + extent).add_(bulge)
    margin = margin + _LEAST_MARGIN * linear.amax(0)
    middle, radius = (part * h for part in field.remainder(at, linear + margin))

    driven = (move.abs() + middle.abs()).amax(0) + stretch * before.extent.amax(0)
    cut_off = square_stretch * square_stretch * driven * _SERIES_TAIL
    cut_off += _ROUNDING * (before.center.abs().amax(0) + width)

    def carried(push: Tensor) -> Tensor:
        return (
            push
            + 0.5 * matvec(magnitudes, push)
            + (_MEAN_EXP_BEND * growth * growth * push.amax(0) + cut_off)
        )

    error, push = carried(radius), carried(radius + middle.abs())
    # The nonlinear terms stay strictly within the margin, so the box on which they were bounded holds.
    holds = ((margin - push).amin(0) > 0) & (stretch <= 1) & (h > 0)
    spread.widen(error)
    center = before.center + travel + matvec(series, matvec(x, middle)).add_(middle)
    after = Section(center, spread, spread.extent(), at.value + matvec(at.jacobian, back + travel))
    return Enclosure(holds, after, torch.add(bulge, push, alpha=2), stretch, travel, width, error, push)
