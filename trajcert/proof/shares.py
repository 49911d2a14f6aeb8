"""How much of the box a ball and some cells hold. With a ball that is measured by seeded sampling."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem

# A share that is measured with so many points has a standard error of at most 0.0014.
_POINTS = 2**17


@lru_cache(maxsize=1)
def ball_share(problem: Problem, radius: float) -> float:
    """The share of the box within `radius`. Points are drawn from the smaller of the ball and the box."""
    norm, frame, states = problem.norm, problem.frame, problem.dimension
    rng, p = np.random.default_rng(0), norm.p
    unit_ball = states * gammaln(1 + 1 / p) - gammaln(1 + states / p)  # the log of its share of the unit cube
    log_ratio = unit_ball + states * math.log(radius) - np.linalg.slogdet(norm.weights)[1]
    if log_ratio >= 0 or p != 2 or frame.flat.any():
        return float((norm(rng.uniform(frame.box[0], frame.box[1], (_POINTS, states))) <= radius).mean())
    # Dropping two coordinates of a point on a sphere leaves one that is uniform in a ball.
    sphere = rng.standard_normal((_POINTS, states + 2))
    points = radius * (sphere[:, :states] / np.linalg.norm(sphere, axis=1, keepdims=True)) @ norm.inverse.T
    return float(math.exp(log_ratio) * (frame.gauge(points) <= 1).mean())


def beyond_ball(problem: Problem, radius: float, center: Array, half: Array, volume: Array) -> float:
    """The volume of some cells that lies outside the ball."""
    if not len(volume):
        return 0.0
    rng, ends = np.random.default_rng(0), np.cumsum(volume)
    rows = np.searchsorted(ends, (np.arange(_POINTS) + 0.5) * (ends[-1] / _POINTS))
    points = center[rows] + half[rows] * rng.uniform(-1, 1, (_POINTS, problem.dimension))
    return float(ends[-1] * (problem.norm(points) > radius).mean())
