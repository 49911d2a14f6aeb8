"""A vector field with its tangent, and intervals for what the tangent misses. State-major throughout."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.equations import Equations
from trajcert.core.problem import Frame
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.functions import Smooth, function
from trajcert.evidence.interval.lifting import Layer, lift
from trajcert.evidence.interval.sums import UNDERFLOW, Interval, Reach, Sum, rounding_share


@dataclass(frozen=True)
class _Stage:
    rows: slice
    function: Smooth | None  # None for a product
    arguments: tuple[Sum, ...]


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
        self.share = rounding_share(lifted.output, *(m for layer in lifted.layers for m in layer.arguments))
        self.output = Sum(lifted.output, states, self.share, device)

        def stage(layer: Layer) -> _Stage:
            size, earlier = layer.arguments[0].shape
            rows = slice(earlier - 1 - states, earlier - 1 - states + size)
            rule = None if layer.kind == "product" else function(layer.kind, layer.exponent)
            return _Stage(
                rows, rule, tuple(Sum(matrix, states, self.share, device) for matrix in layer.arguments)
            )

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
        largest = at.point.abs() + half
        for stage, arguments in zip(self.stages, at.stages, strict=True):
            inherited = [argument.remainder(middles, radii, largest) for argument in stage.arguments]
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
            # The shares cover the rounding of the term's value and gradient, here and in later sums.
            total = radii[stage.rows].add_(at.terms[stage.rows].abs(), alpha=self.share)
            for (_, _, slope), (middle, radius), swing in zip(arguments, inherited, swings, strict=True):
                if middle is not None:
                    middles[stage.rows].addcmul_(slope, middle)
                total.addcmul_(slope.abs(), radius.add_(swing, alpha=self.share))
            every.append(swings)
        return middles, radii, every

    def remainder(self, at: Tangent, half: Tensor, reach: Reach | None = None) -> Interval:
        """The interval that holds f(z + δ) − f(z) − J δ, for all |δ| ≤ half within `reach`."""
        middles, radii, _ = self._remainders(at, half, reach)
        middle, radius = self.output.remainder(middles, radii, at.point.abs() + half)
        return torch.zeros_like(half) if middle is None else middle, radius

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
                doubt = slack + self.share * (slope.abs() + slack) + UNDERFLOW
                radii[stage.rows] += slope.abs()[:, None] * radius + doubt[:, None] * (
                    gradient.abs() + radius
                )
        shape = (len(center), *center.shape)
        # Adding 0 · f makes the bound NaN where f itself is undefined.
        deviation = self.output.gradient_radius(radii) + 0 * at.value[:, None]
        return self.output.gradient(middles).expand(shape), deviation.expand(shape)
