"""Functions of one argument: their slopes, and what a tangent misses over an interval.

An interval is a middle and a radius. Where a function is undefined or unbounded anywhere in the interval,
the result is NaN or infinite, and so fails every later comparison.
"""

# The remainders share one signature, and each uses what it needs.
# ruff: noqa: ARG002

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]

_CANCELLATION = 2e-15
_TINY = 1e-300
# Across a shorter interval, rounding would spoil the slope of a chord.
_NARROW = 1e-5
# A second derivative counts as at least this large either way, since it may have underflowed.
_LEAST_BEND = 1e-250
# Rounding a fractional exponent p changes uᵖ by the share 2⁻⁵³ |p log u|, and |log u| < 745 for any float.
_ROUNDED_EXPONENT = 4e-13


@dataclass(frozen=True)
class Smooth:
    value: Map
    slope: Map
    bend: Map
    # Where the first or second derivative may have an extreme; between these both are monotone.
    turning: tuple[float, ...] = ()
    defined: Callable[[Tensor, Tensor], Tensor] | None = None  # on all of [low, high]
    inexact: float = 0.0  # the share by which the value and the slope may be off, beyond their own rounding

    def _range(self, derivative: Map, middle: Tensor, radius: Tensor) -> tuple[Tensor, Tensor]:
        low, high = middle - radius, middle + radius
        values = [
            derivative(u) for u in (low, high, *(low.clamp_min(at).minimum(high) for at in self.turning))
        ]
        least, most = reduce(torch.minimum, values), reduce(torch.maximum, values)
        return least, most if self.defined is None else most.masked_fill(~self.defined(low, high), math.nan)

    def slopes(self, middle: Tensor, radius: Tensor) -> tuple[Tensor, Tensor]:
        """The interval that holds the derivative."""
        least, most = self._range(self.slope, middle, radius)
        return (most + least) / 2, (most - least) / 2 + self.inexact * (most.abs() + least.abs())

    def remainder(
        self, middle: Tensor, value: Tensor, slope: Tensor, radius: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The interval that holds g(middle + δ) − value − slope · δ, for |δ| ≤ radius."""
        least, most = self._range(self.bend, middle, radius)
        least, most, quarter = least.clamp_max(-_LEAST_BEND), most.clamp_min(_LEAST_BEND), radius * radius / 4
        error = (most - least) * quarter
        if self.inexact:
            error += self.inexact * (value.abs() + slope.abs() * radius + error)
        return (most + least) * quarter, error

    def line(self, middle: Tensor, radius: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(value, slope, error) with |g(middle + δ) − value − slope · δ| ≤ error, for |δ| ≤ radius."""
        value, slope = self.value(middle), self.slope(middle)
        shift, error = self.remainder(middle, value, slope, radius)
        return value + shift, slope, error


class _Square(Smooth):
    def remainder(
        self, middle: Tensor, value: Tensor, slope: Tensor, radius: Tensor
    ) -> tuple[Tensor, Tensor]:
        half = radius * radius / 2
        return half, half


class _Sine(Smooth):
    def slopes(self, middle: Tensor, radius: Tensor) -> tuple[Tensor, Tensor]:
        angle = torch.remainder(middle + math.pi, 2 * math.pi).sub(math.pi).abs()
        most, least = (angle - radius).clamp_min(0).cos(), (angle + radius).clamp_max(math.pi).cos()
        return (most + least) / 2, (most - least) / 2

    def remainder(
        self, middle: Tensor, value: Tensor, slope: Tensor, radius: Tensor
    ) -> tuple[Tensor, Tensor]:
        # sin(u + δ) − sin u − δ cos u = sin u (cos δ − 1) + cos u (sin δ − δ)
        quarter = radius * radius * 0.25
        return -value * quarter, torch.addcmul(value.abs(), slope.abs(), radius, value=2 / 3).mul_(quarter)


class _Ramp(Smooth):
    """max(u, 0). Across the kink every slope from 0 to 1 is possible."""

    def slopes(self, middle: Tensor, radius: Tensor) -> tuple[Tensor, Tensor]:
        least, most = (middle - radius > 0).to(middle), (middle + radius >= 0).to(middle)
        return (most + least) / 2, (most - least) / 2 + 0 * (middle + radius)  # the product carries a NaN on

    def remainder(
        self, middle: Tensor, value: Tensor, slope: Tensor, radius: Tensor
    ) -> tuple[Tensor, Tensor]:
        half = (radius - middle.abs()).clamp_min(0) / 2
        # max(a, b) is lifted to a + ramp(b − a), where a huge a cancels and takes the digits of b with it.
        return half, torch.add(half, value, alpha=_CANCELLATION)

    def line(self, middle: Tensor, radius: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        # The chord lies above the ramp, and furthest so at the kink.
        slope = (0.5 + 0.5 * middle / radius.clamp_min(_TINY)).clamp(0, 1)
        half = slope * (1 - slope) * radius
        return slope * middle + half, slope, half + _CANCELLATION * (middle + radius).clamp_min(0)


class _Tanh(Smooth):
    def line(self, middle: Tensor, radius: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        low, high = middle - radius, middle + radius
        first, last = low.tanh(), high.tanh()
        slope = torch.where(radius > _NARROW, (last - first) / (2 * radius), self.slope(middle))
        slope = slope.clamp(_TINY, 1)
        # Whatever the slope, tanh u − slope · u has one local maximum, at `turn`, and one minimum, at −turn.
        turn = slope.rsqrt().acosh()
        top, bottom = turn.clamp(low, high), (-turn).clamp(low, high)
        most = torch.maximum(first - slope * low, top.tanh() - slope * top)
        least = torch.minimum(last - slope * high, bottom.tanh() - slope * bottom)
        rounding = _CANCELLATION * (first.abs() + last.abs() + slope * (middle.abs() + radius))
        return slope * middle + (most + least) / 2, slope, (most - least).abs() / 2 + rounding


def _power(p: float) -> Smooth:
    def defined(low: Tensor, high: Tensor) -> Tensor:
        return (low > 0) | (high < 0) if p == round(p) else low > 0

    polynomial = p == round(p) and p > 0
    return Smooth(
        lambda u: u**p,
        lambda u: p * u ** (p - 1),
        lambda u: p * (p - 1) * u ** (p - 2),
        turning=(0.0,) if polynomial else (),
        defined=None if polynomial else defined,
        inexact=0.0 if p == round(p) else _ROUNDED_EXPONENT,
    )


_THIRD = 1 / math.sqrt(3)
_FUNCTIONS = {
    "square": _Square(torch.square, lambda u: 2 * u, lambda u: 2 + 0 * u),
    "sin": _Sine(torch.sin, torch.cos, lambda u: -u.sin()),
    # On the kink the slope is a half, so that ramp(u) − ramp(−u), as networks write u, has the slope 1.
    "ramp": _Ramp(torch.relu, lambda u: 0.5 + 0.5 * u.sign(), torch.zeros_like),
    "exp": Smooth(torch.exp, torch.exp, torch.exp),
    "log": Smooth(torch.log, torch.reciprocal, lambda u: -(u**-2), defined=lambda low, _: low > 0),
    "sinh": Smooth(torch.sinh, torch.cosh, torch.sinh, (0.0,)),
    "cosh": Smooth(torch.cosh, torch.sinh, torch.cosh, (0.0,)),
    "tanh": _Tanh(
        torch.tanh,
        lambda u: u.cosh() ** -2,  # 1 − tanh² would lose every digit in the tails
        lambda u: -2 * u.tanh() * u.cosh() ** -2,
        (-math.atanh(_THIRD), 0.0, math.atanh(_THIRD)),
    ),
    "atan": Smooth(
        torch.atan, lambda u: 1 / (1 + u * u), lambda u: -2 * u / (1 + u * u) ** 2, (-_THIRD, 0.0, _THIRD)
    ),
    "asin": Smooth(
        torch.asin,
        lambda u: (1 - u * u).rsqrt(),
        lambda u: u * (1 - u * u) ** -1.5,
        (0.0,),
        lambda low, high: (low > -1) & (high < 1),
    ),
}


def function(kind: str, exponent: float) -> Smooth:
    return _power(exponent) if kind == "power" else _FUNCTIONS[kind]
