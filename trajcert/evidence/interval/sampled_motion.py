"""A continuous plant under a sampled controller, as the map from one instant to the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.equations import Equations, State
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame
from trajcert.core.tensors import matmul, row_major, state_major
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.flow import IntervalFlow
from trajcert.evidence.interval.maps import MapProbe, image
from trajcert.evidence.interval.motion_base import Motion
from trajcert.evidence.interval.relative import relative
from trajcert.evidence.interval.sampled import SampledFlow
from trajcert.evidence.interval.sums import Reach
from trajcert.proof.returns import Flow
from trajcert.proof.tube import Spread, TensorNorm

# Points of the box at which a sampled loop is tried, to scale its inputs and to size its plain steps.
_TRIAL_POINTS = 256
# A plain step times the plant's fastest rate. Runge–Kutta is then right to a few parts in 10,000.
_PLAIN_STRETCH = 0.5
_MOST_SUBSTEPS = 2000
# The large ball must keep its runs, between samples, within this many times what the linearisation does.
_ROOM_TO_RISE = 1.25
_NEAR_REST = 1e-6  # the half-width of the box on which the linearisation's rise is found


class SampledMotion(Motion):
    """`field` is the plant's, on the states and then the held inputs."""

    period: float

    def __init__(self, equations: Equations, frame: Frame, device: torch.device) -> None:
        states, inputs = len(equations.states), len(equations.held)
        names = (*equations.states, *(f"input {k + 1}" for k in range(inputs)))
        sampler = Equations(names, (*map(State, range(states)), *equations.held), None, equations.period)
        plant = Equations(names, (*equations.dynamics, *[0.0] * inputs), None)
        trials = np.random.default_rng(0).uniform(frame.low, frame.high, (_TRIAL_POINTS, states))
        points = state_major(np.pad(trials, ((1, 0), (0, inputs))), device)  # the equilibrium comes first

        # An input is measured from its value at rest, in units of its range over the box.
        plain = IntervalField(sampler, _with_inputs(frame, np.zeros(inputs), np.ones(inputs)), device)
        seen = np.nan_to_num(row_major(plain.value(points))[:, states:], posinf=0, neginf=0)
        ranges = np.abs(seen - seen[0]).max(axis=0)
        wider = _with_inputs(frame, seen[0], np.where(ranges > 0, ranges, 1.0))
        super().__init__(IntervalField(plant, wider, device), equations)
        self.inputs, self.sampler = inputs, IntervalField(sampler, wider, device)
        jacobians = self.field.tangent(self.sampler.value(points)).jacobian[:states, :states]
        pace = float(
            torch.linalg.eigvals(jacobians.permute(2, 0, 1).nan_to_num(0, 0, 0)).abs().quantile(0.99)
        )
        self.substeps = min(1 + int(pace * self.period / _PLAIN_STRETCH), _MOST_SUBSTEPS)

    def tubes(self, norm: Norm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0) -> SampledFlow:
        padded = TensorNorm(replace(norm, weights=np.pad(norm.weights, (0, self.inputs))), self.device)
        center, spread = image(self.sampler, self._padded(center), Spread.of_box(self._padded(half)))
        plant = IntervalFlow.start(self.field, padded, self.period, center, spread.extent(), grain)
        plant.restart(torch.ones_like(plant.size, dtype=torch.bool), center, spread)
        return SampledFlow(
            plant, self.sampler, TensorNorm(norm, self.device), self.states, tau, torch.zeros_like(plant.size)
        )

    def probes(self, norm: Norm, tau: float, z: Tensor) -> Flow:
        def advance(z: Tensor) -> Tensor:
            return self._after_a_period(self.field.value, self.sampler.value(self._padded(z)))

        return MapProbe.start(advance, TensorNorm(norm, self.device), self.period, tau, z)

    def linearise(self, z: Tensor) -> tuple[Tensor, Tensor]:
        def rates(columns: Tensor) -> Tensor:
            """Of the state, in the first column, and of its derivatives by the start, in the others."""
            at = self.field.tangent(columns[:, 0])
            return torch.cat([at.value[:, None], matmul(at.jacobian, columns[:, 1:])], 1)

        at = self.sampler.tangent(self._padded(z))
        end = self._after_a_period(rates, torch.cat([at.value[:, None], at.jacobian[:, : self.states]], 1))
        return end[:, 0], end[:, 1:]

    def enclose(
        self,
        center: Tensor,
        half: Tensor,
        reach: Reach | None = None,  # noqa: ARG002
    ) -> tuple[Tensor, Tensor, Tensor]:
        flow = self.tubes(Norm(np.eye(self.states), 2), self.period, center, half)
        value, radius = torch.full_like(center, torch.nan), torch.full_like(center, torch.nan)
        generators, going = flow.section.spread.generators, torch.ones_like(center[0], dtype=torch.bool)
        while going.any():
            step = flow.step()
            arrived, end = going & step.valid & step.size.isfinite(), flow.section
            value, radius = end.center.where(arrived, value), end.spread.box.where(arrived, radius)
            generators, going = end.spread.generators.where(arrived, generators), going & step.more
        return value, generators * half.reciprocal().where(half > 0, 0), Spread.of_box(radius).generators

    def allowed_rise(self, norm: Norm) -> float:
        half = state_major(_NEAR_REST * norm.reach[None] / norm.reach.max(), self.device)
        return _ROOM_TO_RISE * float(self._throughout(norm, 0 * half, half)[0, 0])

    def rise(self, norm: Norm, center: Tensor, half: Tensor, least: Tensor) -> Tensor:
        factor, rest, peak = self._throughout(norm, center, half)
        return torch.minimum(factor + rest / least, peak / least)

    def _throughout(self, norm: Norm, center: Tensor, half: Tensor) -> Tensor:
        """(a, b, c) per box: for a period, |φ(t, x)| is at most a |x| + b, and at most c. NaN if unknown."""
        flow = relative(self.tubes(norm, self.period, center, half), always=True)
        most, going = center.new_zeros((3, center.shape[1])), torch.ones_like(center[0], dtype=torch.bool)
        arrived = ~going
        while going.any():
            step = flow.step()
            assert step.relative is not None, "it was asked for"
            counts = going & step.valid
            most = most.maximum(torch.cat([step.relative[1], step.peak[None]])).where(counts, most)
            arrived, going = arrived | (counts & step.size.isfinite()), going & step.more
        return most.where(arrived, torch.nan)

    def _padded(self, z: Tensor) -> Tensor:
        return torch.cat([z, z.new_zeros((self.inputs, z.shape[1]))])

    def _after_a_period(self, rates: Callable[[Tensor], Tensor], y: Tensor) -> Tensor:
        """By classical Runge–Kutta steps, and without the inputs."""
        h = self.period / self.substeps
        for _ in range(self.substeps):
            k1 = rates(y)
            k2 = rates(y + h / 2 * k1)
            k3 = rates(y + h / 2 * k2)
            y = y + h / 6 * (k1 + 2 * (k2 + k3) + rates(y + h * k3))
        return y[: self.states]


def _with_inputs(frame: Frame, origin: Array, scale: Array) -> Frame:
    ones = np.ones(len(origin))
    return Frame(
        np.r_[frame.origin, origin],
        np.r_[frame.scale, scale],
        np.r_[frame.low, -ones],
        np.r_[frame.high, ones],
    )
