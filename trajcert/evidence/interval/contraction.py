"""The ball around the equilibrium in which the norm falls all the time, so that cells need no witness."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.core.tensors import constant, row_major, state_major
from trajcert.evidence.interval.motion import Motion, SampledMotion
from trajcert.proof.returns import Returns

_RADII = 400
_ROUNDING = 1e-12


class ContractingBall:
    """On the ball of radius r, d|z|/dt ≤ μ(r) |z| + |f(0)|: the equilibrium need not be exact.

    For a map, |F(z)| ≤ L(r) |z| + |F(0)|. A sampled loop has no such ball, as its norm may rise for a while.
    """

    def __init__(self, motion: Motion, problem: Problem) -> None:
        self.problem, norm, frame = problem, problem.norm, problem.frame
        self.radii = np.geomspace(
            problem.eps, 2 * float(norm.radius(np.maximum(-frame.low, frame.high))), _RADII
        )
        self.rates, field = np.full(_RADII + 1, -np.inf), motion.field
        if isinstance(motion, SampledMotion):
            return
        half = state_major(self.radii[:, None] * norm.reach, field.device)
        jacobian, deviation = map(row_major, field.jacobian_bounds(0 * half, half))
        known = np.isfinite(jacobian + deviation).all(axis=(1, 2))
        zero = constant(np.zeros((problem.dimension, 1)), field.device)
        at = field.tangent(zero)
        drift = float(norm.radius(row_major(at.value.abs() + field.remainder(at, zero)[1]))[0])
        jacobian, deviation = jacobian[known], deviation[known]
        # Rounding scales with the entries, not with the log-norm: a true 0 must not come out negative.
        deviation = deviation + _ROUNDING * (np.abs(jacobian) + deviation)
        self.rates[:-1][known] = norm.contraction(jacobian, deviation, problem.period, drift / problem.eps)
        self.rates = np.minimum.accumulate(np.nan_to_num(self.rates, nan=-np.inf, neginf=-np.inf))

    def radius(self, alpha: float) -> float:
        """The largest ball that contracts faster than `alpha`."""
        return float(self.radii[self.rates[:-1] > alpha].max(initial=0))

    def returns(self, center: Array, half: Array, landed_within: float) -> Returns:
        """For cells in a contracting ball: each state decays until τ is over or it reaches the eps-ball."""
        problem, found = self.problem, Returns.none(*center.shape)
        found.peak[:] = problem.norm.ceiling(center, half)
        found.rate[:] = self.rates[np.searchsorted(self.radii, found.peak)]
        found.time[:], found.overshoot[:] = problem.tau, 1.0
        found.size[:] = np.maximum(problem.eps, found.peak * np.exp(-found.rate * problem.tau))
        found.center[:], found.half[:] = 0, found.size[:, None] * problem.norm.reach
        found.rank[:] = np.where(found.size <= landed_within, 0, 0.5)
        return found
