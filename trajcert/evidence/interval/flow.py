"""Tubes from equations. Each step solves a linearisation exactly and bounds everything that it leaves out.

The tube's centre is the witness: the cell's centre, moved by an exponential integrator whose error is
part of the tube.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from trajcert.core.tensors import Batch, diagonal, matmul, matvec
from trajcert.evidence.interval.field import IntervalField
from trajcert.proof.returns import Step
from trajcert.proof.tube import Gauge, Spread

# Steps aim at this value of h‖J‖∞; the series bounds below hold up to 1.
_STRETCH = 0.5
# A single run is followed to refute a claim, where every percent between the steps counts.
_FINE_STRETCH = 0.15
# A step may travel this share of the tube's width to either side of its middle, in 1-D. Travel counts as
# width in the remainder, and the number of cells grows as its power, so more states take shorter steps.
_TRAVEL = 0.6
# Any travel is allowed while the tube gains less than this share of its width per unit of h‖J‖.
_HARMLESS = 0.02
# A tube is given up when it is this wide, in half-widths of the box, or this far out, or this slow.
_WIDEST, FARTHEST, _MOST_STEPS, _MOST_RETRIES = 1.5, 100.0, 20_000, 8


def _stride(center: Tensor) -> float:
    return float(2 * _TRAVEL / len(center) ** 1.5)


@dataclass
class IntervalFlow(Batch):
    field: IntervalField
    gauge: Gauge
    tau: float
    grain: float  # the least width, relative to the state, at which steps are sized
    center: Tensor
    spread: Spread
    extent: Tensor
    velocity: Tensor
    size: Tensor
    time: Tensor
    h: Tensor
    margin: Tensor  # the room to leave for the nonlinear terms in the next step
    retries: Tensor
    between: Tensor  # how far the last step's tube strayed from its chord
    steps: int = 0

    @staticmethod
    def start(
        field: IntervalField, gauge: Gauge, tau: float, center: Tensor, half: Tensor, grain: float = 0.0
    ) -> IntervalFlow:
        at, spread, zero = field.tangent(center), Spread.of_box(half), torch.zeros_like(center[0])
        width = torch.maximum(half.amax(0), grain * center.abs().amax(0))
        pace = torch.maximum(
            at.jacobian.abs().sum(1).amax(0) / _STRETCH, at.value.abs().amax(0) / (_stride(center) * width)
        )
        h = 1 / pace.clamp_min(10 / tau)
        middle, radius = field.remainder(at, half + h / 2 * at.value.abs())
        margin = 2 * h * (middle.abs() + radius)
        size = gauge.of_set(center, spread)
        return IntervalFlow(
            field, gauge, tau, grain, center, spread, half, at.value, size, zero, h, margin, zero, 0 * half
        )

    def step(self) -> Step:
        start, h = self.center, torch.minimum(self.h, self.tau - self.time)
        back = self.velocity * (h * -0.5)
        at = self.field.tangent(start - back)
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
        spread = self.spread.mapped(transition)
        extent = spread.extent()

        # exp(s X) is bounded entry by entry by exp(s M), where M is |X| without its stable diagonal.
        diagonal(magnitudes).copy_(diagonal(x).clamp_min(0))
        growth = magnitudes.sum(1).amax(0)
        bulge = matvec(square_magnitudes, self.extent).add_(turn.abs()).mul_(0.125)
        bulge += 1.72 * growth * bulge.amax(0)
        linear = torch.maximum(back.abs() + self.extent, (back + travel).abs() + extent).add_(bulge)
        margin = self.margin + 0.01 * linear.amax(0)
        middle, radius = self.field.remainder(at, linear + margin)

        middle, radius = middle * h, radius * h
        shift = matvec(series, matvec(x, middle)).add_(middle)
        width = extent.amax(0)
        driven = (move.abs() + middle.abs()).amax(0) + stretch * self.extent.amax(0)
        cut_off = square_stretch * square_stretch * driven * 0.01 + 1e-15 * (start.abs().amax(0) + width)

        def carried(push: Tensor) -> Tensor:
            return push + 0.5 * matvec(magnitudes, push) + (0.22 * growth * growth * push.amax(0) + cut_off)

        error, whole = carried(radius), carried(radius + middle.abs())
        # The nonlinear terms stay strictly within the margin, so the box on which they were bounded holds.
        made = ((margin - whole).amin(0) > 0) & (stretch <= 1) & (h > 0)
        spread.widen(error)
        center, extent = start + travel + shift, spread.extent()
        size = self.gauge.of_set(center, spread)
        between = torch.add(bulge, whole, alpha=2)
        peak = torch.maximum(self.size, size) + self.gauge.of_box(between)

        width = torch.maximum(width, self.grain * center.abs().amax(0))
        gain = error.amax(0) / width
        slack = _stride(center) * width / travel.abs().amax(0)
        factor = torch.maximum(slack, (_HARMLESS * stretch / gain).sqrt()).minimum(
            (_FINE_STRETCH if self.grain else _STRETCH) / stretch
        )
        factor = torch.where(made, factor.clamp(0.4, 1.8), factor.clamp(0.2, 0.6)).nan_to_num(0.3)
        self.h, self.margin = (
            h * factor,
            (1.4 * factor * factor.clamp_min(1).square() * whole).nan_to_num(0, 0),
        )
        self.retries = (self.retries + 1) * ~made
        self._accept(made, center, spread, extent, size, at.value + matvec(at.jacobian, back + travel))
        self.time, self.between, self.steps = self.time + h * made, between, self.steps + 1

        # Once the tube's own width drives its growth this hard, it only gets worse.
        lost = (made & (gain > 2.5 * stretch + 0.1)) | ~(self.extent.amax(0) < _WIDEST)
        more = ~lost & (self.time < self.tau * (1 - 1e-12)) & (self.retries < _MOST_RETRIES)
        more &= self.h * _MOST_STEPS > self.time  # crawling, as towards a point where f is undefined
        more &= self.center.abs().amax(0) < (FARTHEST if self.steps < _MOST_STEPS else 0)
        return Step(self.time.clamp_max(self.tau), center, extent, size, peak, made, more)

    def _accept(
        self, made: Tensor, center: Tensor, spread: Spread, extent: Tensor, size: Tensor, velocity: Tensor
    ) -> None:
        """Take the new state, except in the rows whose step must be tried again."""
        self.center, self.extent = center.where(made, self.center), extent.where(made, self.extent)
        self.size, self.velocity = size.where(made, self.size), velocity.where(made, self.velocity)
        parts = zip(vars(spread).values(), vars(self.spread).values(), strict=True)
        self.spread = Spread(*(new.where(made, old) for new, old in parts))
