"""A vector field with its tangent, and intervals for what the tangent misses. State-major throughout."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.equations import Equations
from trajcert.core.problem import Frame
from trajcert.core.tensors import constant, row_major, state_major
from trajcert.evidence.interval.functions import Smooth, function
from trajcert.evidence.interval.lifting import Layer, lift

# Covers floating-point rounding in a sum, as a share of the size of its terms.
_ROUNDING = 2e-15
_PER_TERM = 2.0**-52  # more, for each term of a long sum

Interval = tuple[Tensor, Tensor]  # a middle and a radius
# Given gradients (count, states, rows or 1), bounds |gradient · δ| over a set that is narrower than its box.
Reach = Callable[[Tensor], Tensor]


class _Sum:
    """Linear combinations of 1, the states and the terms so far."""

    def __init__(self, coefficients: Array, states: int, device: torch.device) -> None:
        self.offset = constant(coefficients[:, :1], device)
        self.of_states = constant(coefficients[:, 1 : 1 + states], device)
        used = np.flatnonzero(coefficients[:, 1 + states :].any(axis=0))
        self.span = slice(int(used[0]), int(used[-1]) + 1) if len(used) else None
        self.of_terms = constant(coefficients[:, 1 + states :][:, self.span or slice(0)], device)
        self.state_sizes, self.term_sizes = self.of_states.abs(), self.of_terms.abs()
        self.mixes = bool((np.count_nonzero(coefficients[:, 1:], axis=1) > 1).any())

    def value(self, z: Tensor, terms: Tensor) -> Tensor:
        total = torch.addmm(self.offset, self.of_states, z)
        return total if self.span is None else total.addmm_(self.of_terms, terms[self.span])

    def rounding(self, z: Tensor, terms: Tensor) -> Tensor:
        """Bounds the rounding of each combination, given bounds on the size of the states and the terms."""
        total = torch.addmm(self.offset.abs(), self.state_sizes, z)
        if self.span is not None:
            total.addmm_(self.term_sizes, terms[self.span])
        return total.mul_(_ROUNDING + _PER_TERM * self.of_terms.shape[1])

    def _across(self, weights: Tensor, gradients: Tensor) -> Tensor:
        part = gradients[self.span]
        return (weights @ part.flatten(1)).view(-1, *part.shape[1:])

    def gradient(self, gradients: Tensor) -> Tensor:
        """(combinations, states, rows); the last axis has length 1 where it does not vary."""
        direct = self.of_states[:, :, None]
        return direct if self.span is None else self._across(self.of_terms, gradients).add_(direct)

    def gradient_radius(self, radii: Tensor) -> Tensor:
        return 0 * self.of_states[:, :, None] if self.span is None else self._across(self.term_sizes, radii)

    def remainder(self, middles: Tensor, radii: Tensor) -> Interval | None:
        if self.span is None:
            return None
        return self.of_terms @ middles[self.span], self.term_sizes @ radii[self.span]

    def swing(
        self, gradient: Tensor, half: Tensor, remainder: Interval | None, reach: Reach | None
    ) -> Tensor:
        """How far each combination moves over the box ±half, or over the part of it within `reach`."""
        linear = self.state_sizes @ half if remainder is None else (gradient.abs() * half).sum(1)
        if reach is not None and self.mixes:
            linear = linear.minimum(reach(gradient))
        return linear if remainder is None else linear + remainder[0].abs() + remainder[1]


@dataclass(frozen=True)
class _Stage:
    rows: slice
    function: Smooth | None  # None for a product
    arguments: tuple[_Sum, ...]


@dataclass(frozen=True)
class Tangent:
    """f and its Jacobian at some points, with what the remainder needs of each stage."""

    value: Tensor
    jacobian: Tensor
    point: Tensor
    terms: Tensor
    stages: list[
        list[tuple[Tensor, Tensor, Tensor]]
    ]  # per argument: its value, gradient, and the term's slope in it


class IntervalField:
    def __init__(self, equations: Equations, frame: Frame, device: torch.device) -> None:
        lifted, states = lift(equations, frame), len(equations.states)
        self.device, self.count = device, lifted.output.shape[1] - 1 - states
        self.output = _Sum(lifted.output, states, device)

        def stage(layer: Layer) -> _Stage:
            size, earlier = layer.arguments[0].shape
            rows = slice(earlier - 1 - states, earlier - 1 - states + size)
            rule = None if layer.kind == "product" else function(layer.kind, layer.exponent)
            return _Stage(rows, rule, tuple(_Sum(matrix, states, device) for matrix in layer.arguments))

        self.stages = [stage(layer) for layer in lifted.layers]

    def value(self, z: Tensor) -> Tensor:
        terms = z.new_empty((self.count, z.shape[1]))
        for stage in self.stages:
            u = [argument.value(z, terms) for argument in stage.arguments]
            terms[stage.rows] = u[0] * u[1] if stage.function is None else stage.function.value(u[0])
        return self.output.value(z, terms)

    def tangent(self, z: Tensor) -> Tangent:
        terms, gradients, kept = (
            z.new_empty((self.count, z.shape[1])),
            z.new_empty((self.count, *z.shape)),
            [],
        )
        for stage in self.stages:
            u = [argument.value(z, terms) for argument in stage.arguments]
            inner = [argument.gradient(gradients) for argument in stage.arguments]
            slopes = u[::-1] if stage.function is None else [stage.function.slope(u[0])]
            terms[stage.rows] = u[0] * u[1] if stage.function is None else stage.function.value(u[0])
            torch.mul(slopes[0][:, None], inner[0], out=gradients[stage.rows])
            if stage.function is None:
                gradients[stage.rows].addcmul_(slopes[1][:, None], inner[1])
            kept.append(list(zip(u, inner, slopes, strict=True)))
        jacobian = self.output.gradient(gradients).expand(-1, -1, z.shape[1])
        return Tangent(self.output.value(z, terms), jacobian, z, terms, kept)

    def _remainders(
        self, at: Tangent, half: Tensor, reach: Reach | None = None
    ) -> tuple[Tensor, Tensor, list[list[Tensor]]]:
        """Per term, what its tangent misses over the box; per stage, how far each argument moves."""
        middles, radii, every = torch.empty_like(at.terms), torch.empty_like(at.terms), []
        for stage, arguments in zip(self.stages, at.stages, strict=True):
            inherited = [argument.remainder(middles, radii) for argument in stage.arguments]
            swings = [
                argument.swing(gradient, half, earlier, reach)
                for argument, (_, gradient, _), earlier in zip(
                    stage.arguments, arguments, inherited, strict=True
                )
            ]
            if stage.function is None:
                middles[stage.rows], radii[stage.rows] = 0, swings[0] * swings[1]
            else:
                u, _, slope = arguments[0]
                middles[stage.rows], radii[stage.rows] = stage.function.remainder(
                    u, at.terms[stage.rows], slope, swings[0]
                )
            for (_, _, slope), earlier in zip(arguments, inherited, strict=True):
                if earlier is not None:
                    middles[stage.rows].addcmul_(slope, earlier[0])
                    radii[stage.rows].addcmul_(slope.abs(), earlier[1])
            radii[stage.rows].add_(at.terms[stage.rows].abs(), alpha=_ROUNDING)
            every.append(swings)
        return middles, radii, every

    def remainder(self, at: Tangent, half: Tensor, reach: Reach | None = None) -> Interval:
        """The interval that holds f(z + δ) − f(z) − J δ, for all |δ| ≤ half within `reach`."""
        middles, radii, _ = self._remainders(at, half, reach)
        rounding = _ROUNDING * torch.addmm(self.output.offset.abs(), self.output.state_sizes, at.point.abs())
        middle, radius = self.output.remainder(middles, radii) or (torch.zeros_like(half), 0.0)
        return middle, radius + rounding

    def bounds_on(self, center: Array, half: Array) -> tuple[Array, Array]:
        """`jacobian_bounds`, for arrays with a row per box."""
        jacobian, deviation = self.jacobian_bounds(
            state_major(center, self.device), state_major(half, self.device)
        )
        return row_major(jacobian), row_major(deviation)

    def jacobian_bounds(self, center: Tensor, half: Tensor) -> Interval:
        """(J, D) with |∂f/∂z − J| ≤ D, entry by entry, over each box."""
        at = self.tangent(center)
        middles, radii = (center.new_zeros((self.count, *center.shape)) for _ in range(2))
        for stage, arguments, swings in zip(
            self.stages, at.stages, self._remainders(at, half)[2], strict=True
        ):
            ranges = [(u, swing) for (u, _, _), swing in zip(arguments, swings, strict=True)]
            slopes = ranges[::-1] if stage.function is None else [stage.function.slopes(*ranges[0])]
            for argument, (slope, slack) in zip(stage.arguments, slopes, strict=True):
                gradient, radius = argument.gradient(middles), argument.gradient_radius(radii)
                middles[stage.rows] += slope[:, None] * gradient
                radii[stage.rows] += slope.abs()[:, None] * radius + slack[:, None] * (
                    gradient.abs() + radius
                )
        shape = (len(center), *center.shape)
        # Adding 0 · f makes the bound NaN where f itself is undefined.
        deviation = self.output.gradient_radius(radii) + 0 * at.value[:, None]
        return self.output.gradient(middles).expand(shape), deviation.expand(shape)
