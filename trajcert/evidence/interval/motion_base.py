"""What the tubes, the ball and the search need to know of a system's equations.

State-major throughout, in unit coordinates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import expm
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.equations import Equations
from trajcert.core.norms import Norm, slowest_rate
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.chords import affine_enclosure
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.relative import Sectioned
from trajcert.evidence.interval.sums import Reach
from trajcert.proof.returns import Flow
from trajcert.proof.tube import Spread


class Motion(ABC):
    """Its function g is the velocity where there is no `period`, and otherwise the state one period later."""

    def __init__(self, field: IntervalField, equations: Equations) -> None:
        self.field, self.device = field, field.device
        self.states, self.period = len(equations.states), equations.period
        self.has_network = equations.has_network
        self.is_sampled = bool(equations.held)

    @abstractmethod
    def tubes(self, norm: Norm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0) -> Sectioned:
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
        """(v, J, E) with g(center + δ) = v + J δ + E u and every |uᵢ| ≤ 1, for |δ| ≤ half within `reach`."""
        if self.has_network:

            def within(slope: Tensor) -> Tensor:
                by_box = (slope.abs() * half).sum(1)
                return by_box if reach is None else by_box.minimum(reach(slope))

            found = affine_enclosure(self.field, center, half, within)
            return found.value, found.matrix, found.errors()
        at = self.field.tangent(center)
        middle, radius = self.field.remainder(at, half, reach)
        return at.value + middle, at.jacobian, Spread.of_box(radius).generators

    def allowed_rise(self, norm: Norm) -> float | None:  # noqa: ARG002
        """The factor by which the large ball lets the norm rise before it returns; None if it cannot."""
        return None

    def rise(self, norm: Norm, center: Tensor, half: Tensor, least: Tensor) -> Tensor:  # noqa: ARG002
        """Per box, a bound on that factor for its starts, each of which counts as at least `least` away."""
        return torch.ones_like(least)

    def rates(self, z: Array) -> tuple[Array, Array]:
        """The velocity and its Jacobian at some rows of points; with a period, their means over it."""
        value, jacobian = map(row_major, self.linearise(state_major(z, self.device)))
        if self.period is None:
            return value, jacobian
        return (value - z) / self.period, (jacobian - np.eye(self.states)) / self.period
