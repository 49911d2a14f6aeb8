"""A proven upper bound on the Jacobian's logarithmic norm over a box."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.boxes import longest_side
from trajcert.core.problem import Problem
from trajcert.evidence.interval.field import IntervalField
from trajcert.proof.tiling import divide

_MOST_BOXES, _MOST_ROUNDS = 8192, 60
# The bound is refined until it is this close to a value that is reached, relative to 1/tau or itself.
_TOLERANCE = 0.002


def _bounds(field: IntervalField, problem: Problem, center: Array, half: Array) -> Array:
    jacobian, deviation = field.bounds_on(center, half)
    bounds, known = np.full(len(center), np.inf), np.isfinite(jacobian + deviation).all(axis=(1, 2))
    rounding = 1e-12 * np.abs(jacobian[known])
    bounds[known] = problem.norm.log_norm(jacobian[known], deviation[known] + rounding)
    return bounds


def largest_log_norm(field: IntervalField, problem: Problem, extent: float) -> float:
    """Over the box enlarged by `extent`, by branch and bound. Infinite where the Jacobian is unbounded."""
    center = (problem.frame.low + problem.frame.high)[None] / 2
    half, reached = np.full_like(center, extent), -np.inf
    upper = _bounds(field, problem, center, half)
    for _ in range(_MOST_ROUNDS):
        worst = np.argsort(-upper, kind="stable")[:_MOST_BOXES]
        reached = max(reached, float(_bounds(field, problem, center[worst], 0 * half[worst]).max()))
        worst = worst[upper[worst] > reached + _TOLERANCE * max(abs(reached), 1 / problem.tau)]
        if not len(worst) or len(upper) > 16 * _MOST_BOXES:
            break
        across = np.eye(problem.dimension, dtype=int)[longest_side(half[worst], np.ones(problem.dimension))]
        children = divide(center[worst], half[worst], 1 + across)[:2]
        parts = zip((center, half, upper), (*children, _bounds(field, problem, *children)), strict=True)
        center, half, upper = (np.concatenate([np.delete(old, worst, axis=0), new]) for old, new in parts)
    return float(upper.max())
