"""Test a given bound against the equations' Jacobian. Passing proves nothing; failing refutes the bound."""

from __future__ import annotations

import itertools
import math

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.problem import Problem
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.field import IntervalField

_POINTS = 4096
_EXTENTS = (1, 1.01, 1.02, 1.05, 1.1, 1.2, 1.35, 1.5, 1.75, 2, 2.5, 3, 4, 6, 10)


def _spread(states: int) -> Array:
    """Points of the cube ±1, with its corners: a Jacobian that is affine peaks there."""
    from scipy.stats import qmc

    corners = list(itertools.islice(itertools.product((-1.0, 1.0), repeat=states), _POINTS))
    return np.r_[2 * qmc.Halton(states, scramble=False).random(_POINTS) - 1, corners]


def checked_extent(field: IntervalField, problem: Problem, lipschitz: float) -> float:
    """By how much the box can be enlarged before L is seen to fail. Raises if it fails in the box itself."""
    frame, spread = problem.frame, _spread(problem.dimension)
    for index, extent in enumerate(_EXTENTS):
        z = np.r_[(frame.low + frame.high) / 2 + extent * spread, 0 * spread[:1]]
        jacobian = row_major(field.tangent(state_major(z, field.device)).jacobian)
        defined = np.isfinite(jacobian).all(axis=(1, 2))
        z, jacobian = z[defined], jacobian[defined]
        rates = problem.norm.log_norm(jacobian, 0 * jacobian)
        if (rates > lipschitz + 1e-9 * np.abs(jacobian).max(axis=(1, 2))).any():
            if index:
                return float(_EXTENTS[index - 1])
            where = ", ".join(f"{x:.4g}" for x in frame.state(z[rates.argmax()]))
            raise InputError(
                f"--lipschitz {lipschitz:g} is too small: at ({where}) the Jacobian's logarithmic norm is "
                f"{rates.max():.6g} in the chosen norm. Give a bound that holds on the box and around it, "
                "or drop --lipschitz to have one worked out from the equations."
            )
    return math.inf
