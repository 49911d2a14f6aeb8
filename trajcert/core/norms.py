"""Weighted p-norms |z| = ‖W z‖ₚ, and what they say of boxes and matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from trajcert.core.arrays import Array

_DUAL = {1.0: math.inf, 2.0: 2.0, math.inf: 1.0}
# A map can come to rest in one step, at no finite rate. It is taken to leave at least this share.
LEAST_SHARE_PER_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Norm:
    """Points and boxes are rows: arrays of shape (count, states)."""

    weights: Array
    p: float

    def __call__(self, z: Array) -> Array:
        return self._plain(z @ self.weights.T)

    def _plain(self, u: Array) -> Array:
        return np.asarray(np.linalg.norm(u, self.p, axis=-1))

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.weights)

    @cached_property
    def reach(self) -> Array:
        """How far the unit ball extends along each state."""
        return np.asarray(np.linalg.norm(self.inverse, _DUAL[self.p], axis=1))

    @cached_property
    def axis_length(self) -> Array:
        """The norm of a unit step along each state."""
        return self._plain(self.weights.T)

    def radius(self, half: Array) -> Array:
        """An upper bound on the norm over the box ±half."""
        if self.p == 2:
            return np.asarray(np.sqrt(((half @ np.abs(self.weights.T @ self.weights)) * half).sum(axis=-1)))
        return self._plain(half @ np.abs(self.weights).T)

    def ceiling(self, center: Array, half: Array) -> Array:
        """An upper bound on the norm over each box."""
        u = center @ self.weights.T
        if self.p == 2:
            cross = (np.abs(u @ self.weights) * half).sum(axis=-1)
            return np.asarray(np.sqrt((u**2).sum(axis=-1) + 2 * cross + self.radius(half) ** 2))
        return self._plain(np.abs(u) + half @ np.abs(self.weights).T)

    def floor(self, center: Array, half: Array) -> Array:
        """A lower bound on the norm over each box; exact for diagonal weights."""
        hull = self._plain(np.maximum(np.abs(center @ self.weights.T) - half @ np.abs(self.weights).T, 0))
        gram = self.weights.T @ self.weights
        nearest = center.copy()
        for axis in list(range(len(gram))) * 2:
            best = nearest[:, axis] - nearest @ gram[axis] / gram[axis, axis]
            nearest[:, axis] = np.clip(best, center[:, axis] - half[:, axis], center[:, axis] + half[:, axis])
        # Any direction gives a valid bound by duality; that of the nearest point gives a good one.
        direction = nearest @ self.weights.T
        direction /= np.maximum(np.linalg.norm(direction, _DUAL[self.p], axis=-1, keepdims=True), 1e-300)
        slope = direction @ self.weights
        return np.asarray(np.maximum(hull, (slope * center - np.abs(slope) * half).sum(axis=-1)))

    def lipschitz(self, jacobian: Array, deviation: Array) -> Array:
        """An upper bound on the induced norm of every matrix within `deviation` of `jacobian`."""
        matrix, spread = self._transformed(jacobian, deviation)
        return np.asarray(sum(np.linalg.norm(m, self.p, axis=(-2, -1)) for m in (matrix, spread)))

    def log_norm(self, jacobian: Array, deviation: Array) -> Array:
        """An upper bound on the logarithmic norm of every matrix within `deviation` of `jacobian`."""
        matrix, spread = self._transformed(jacobian, deviation)
        if self.p == 2:
            tops = (np.linalg.eigvalsh((m + m.swapaxes(-1, -2)) / 2)[..., -1] for m in (matrix, spread))
            return np.asarray(sum(tops))
        majorant = np.where(np.eye(len(self.weights), dtype=bool), matrix, np.abs(matrix)) + spread
        return np.asarray(majorant.sum(axis=-1 if self.p == math.inf else -2).max(axis=-1))

    def contraction(
        self, jacobian: Array, deviation: Array, period: float | None, drift: float = 0.0
    ) -> Array:
        """A rate at which the norm falls, for every such matrix: of a flow, or of a map with a `period`.

        `drift` bounds a push that is added to the matrix's own, as a share of the norm.
        """
        if period is None:
            return -self.log_norm(jacobian, deviation) - drift
        return rate_of_step(self.lipschitz(jacobian, deviation) + drift, period)

    def _transformed(self, jacobian: Array, deviation: Array) -> tuple[Array, Array]:
        return self.weights @ jacobian @ self.inverse, np.abs(self.weights) @ deviation @ np.abs(self.inverse)


def slowest_rate(jacobian: Array, period: float | None = None) -> float:
    """The decay rate of the slowest mode; not positive if the matrix is unstable.

    With a `period`, here and below, the Jacobian is that of a map which takes so long.
    """
    if not np.isfinite(jacobian).all():
        return -math.inf
    modes = np.linalg.eigvals(jacobian)
    return float(-modes.real.max() if period is None else rate_of_step(np.abs(modes).max(), period))


def rate_of_step(share: Array, period: float) -> Array:
    """A decay rate that is met by steps which leave this share of the distance."""
    return np.asarray(-np.log(np.maximum(share, LEAST_SHARE_PER_STEP)) / period)


def lyapunov_family(jacobian: Array, emphasis: Array, period: float | None = None) -> list[Array]:
    """Weights from solutions of (J + βI)ᵀP + P(J + βI) = −diag(emphasis²); none where J is not stable.

    They run from diag(emphasis), as β → −∞, to the best instantaneous rate, as β → the slowest rate.
    """
    identity, rate, family = np.eye(len(jacobian)), slowest_rate(jacobian, period), []
    if rate <= 1e-9 * np.abs(np.nan_to_num(jacobian)).max() / (period or 1):
        return []
    loss = np.diag(emphasis**2)
    for margin in np.geomspace(0.01, 100, 41):
        if period is None:
            gram = solve_continuous_lyapunov((jacobian / rate + (1 - margin) * identity).T, -loss)
        else:
            shifted = jacobian * math.exp((1 - margin) * rate * period)
            gram = solve_discrete_lyapunov(shifted.T, loss, method="bilinear")
        values, vectors = np.linalg.eigh(gram)
        if values[0] > 1e-6 * values[-1] > 0:
            family.append(vectors * np.sqrt(values / values[-1]) @ vectors.T)
    return family


def decay_merit(weights: Array, jacobian: Array, period: float | None = None) -> float:
    """The share of the slowest rate at which the 2-norm falls, less a penalty: a flat ball costs cells."""
    decay = float(Norm(weights, 2).contraction(jacobian, 0 * jacobian, period))
    return decay / slowest_rate(jacobian, period) - 0.3 * math.log(np.linalg.cond(weights))


def lyapunov_weights(jacobian: Array, period: float | None = None) -> Array:
    """Weights in whose 2-norm the linear system decays fast; the identity where it is not stable."""
    identity = np.eye(len(jacobian))
    if not (family := lyapunov_family(jacobian, np.ones(len(jacobian)), period)):
        return identity
    return max([identity, *family], key=lambda weights: decay_merit(weights, jacobian, period))
