"""The three ways in which equations move a state: as a flow, as a map, and as a sampled loop.

State-major throughout, in unit coordinates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import expm
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.equations import Equations, State
from trajcert.core.norms import Norm, slowest_rate
from trajcert.core.problem import Frame
from trajcert.core.tensors import matmul, row_major, state_major
from trajcert.evidence.interval.field import IntervalField, Reach
from trajcert.evidence.interval.flow import IntervalFlow
from trajcert.evidence.interval.maps import MapFlow, MapProbe, image
from trajcert.evidence.interval.probe import ProbeFlow
from trajcert.evidence.interval.sampled import SampledFlow
from trajcert.proof.returns import Flow
from trajcert.proof.tube import Spread, TensorNorm

# Points of the box at which a sampled loop is tried, to scale its inputs and to size its plain steps.
_TRIAL_POINTS = 256
# A plain step times the plant's fastest rate. Runge–Kutta is then right to a few parts in 10,000.
_PLAIN_STRETCH = 0.5
_MOST_SUBSTEPS = 2000
# Where the fastest mode times tau is above this, plain steps would be so many that a probe is the tube of a
# point instead. Its steps are sized as for a tube this wide beside the state.
_STIFF, _PROBE_GRAIN = 300, 0.1


class Motion(ABC):
    """Its function g is the velocity where there is no `period`, and otherwise the state one period later."""

    def __init__(self, field: IntervalField, states: int, period: float | None) -> None:
        self.field, self.states, self.period, self.device = field, states, period, field.device

    @abstractmethod
    def tubes(self, norm: Norm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0) -> Flow:
        """Tubes that hold every run from each box. `grain` is that of `IntervalFlow`."""

    @abstractmethod
    def probes(self, norm: Norm, tau: float, z: Tensor) -> Flow:
        """Plain runs, which prove nothing."""

    def linearise(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """g and its Jacobian at some points. Only guesses rest on these."""
        at = self.field.tangent(z)
        return at.value, at.jacobian

    @cached_property
    def at_rest(self) -> Array:
        """The Jacobian of g at the equilibrium."""
        return row_major(self.linearise(state_major(np.zeros((1, self.states)), self.device))[1])[0]

    @property
    def slowest_rate(self) -> float:
        return slowest_rate(self.at_rest, self.period)

    def transition(self, time: float) -> Array:
        """What the linearisation at the equilibrium makes of a start in that time. A guess."""
        if self.period is None:
            return np.asarray(expm(self.at_rest * time))
        return np.linalg.matrix_power(self.at_rest, int(time / self.period))

    def form(self, alpha: float) -> Array:
        """T such that, with v = (W z, W g), the 2-norm falls faster than `alpha` where Σ Tᵢⱼ vᵢ · vⱼ < 0."""
        if self.period is None:
            return np.array([[2 * alpha, 1.0], [1.0, 0.0]])
        return np.diag([-np.exp(-2 * alpha * self.period), 1.0])

    def enclose(
        self, center: Tensor, half: Tensor, reach: Reach | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """(v, J, r) with |g(center + δ) − v − J δ| ≤ r, for all |δ| ≤ half within `reach`."""
        at = self.field.tangent(center)
        middle, radius = self.field.remainder(at, half, reach)
        return at.value + middle, at.jacobian, radius

    def rates(self, z: Array) -> tuple[Array, Array]:
        """The velocity and its Jacobian at some rows of points; with a period, their means over it."""
        value, jacobian = map(row_major, self.linearise(state_major(z, self.device)))
        if self.period is None:
            return value, jacobian
        return (value - z) / self.period, (jacobian - np.eye(self.states)) / self.period


class FlowMotion(Motion):
    def __init__(self, equations: Equations, frame: Frame, device: torch.device) -> None:
        super().__init__(IntervalField(equations, frame, device), len(equations.states), None)

    def tubes(self, norm: Norm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0) -> Flow:
        return IntervalFlow.start(self.field, TensorNorm(norm, self.device), tau, center, half, grain)

    def probes(self, norm: Norm, tau: float, z: Tensor) -> Flow:
        if np.abs(np.linalg.eigvals(self.at_rest)).max() * tau > _STIFF:
            return self.tubes(norm, tau, z, torch.zeros_like(z), _PROBE_GRAIN)
        return ProbeFlow.start(self.field, TensorNorm(norm, self.device), tau, z)


class MapMotion(Motion):
    period: float

    def __init__(self, equations: Equations, frame: Frame, device: torch.device) -> None:
        super().__init__(IntervalField(equations, frame, device), len(equations.states), equations.period)

    def tubes(self, norm: Norm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0) -> Flow:  # noqa: ARG002
        return MapFlow(
            self.field, TensorNorm(norm, self.device), self.period, tau, center, Spread.of_box(half)
        )

    def probes(self, norm: Norm, tau: float, z: Tensor) -> Flow:
        return MapProbe.start(self.field.value, TensorNorm(norm, self.device), self.period, tau, z)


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
        super().__init__(IntervalField(plant, wider, device), states, equations.period)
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
        return SampledFlow(plant, self.sampler, self.states, tau, torch.zeros_like(plant.size))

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


def motion_of(equations: Equations, frame: Frame, device: torch.device) -> Motion:
    kind = FlowMotion if equations.period is None else MapMotion if equations.is_map else SampledMotion
    return kind(equations, frame, device)
