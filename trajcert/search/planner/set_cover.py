"""Choose few starts whose forecast paths pass near all the points in need."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array
from trajcert.search.planner.forecast import Forecast

# At most this many runs of a list start within half the resolution of a later one.
_CROWD = 3


def service(runs: Forecast, points: Array, reach: Array, latest: Array) -> Array:
    """Entry (i, j): run i passes within `reach` of point j, by the `latest` time that leaves it a return."""
    moving = np.c_[np.ones(len(runs), bool), np.diff(runs.time, axis=1) > 0]
    run, step = np.nonzero(moving)
    served = np.zeros((len(runs), len(points)), bool)
    for j, found in enumerate(KDTree(runs.path[run, step]).query_ball_point(points, reach)):
        rows = np.array(found, int)
        served[run[rows[runs.time[run[rows], step[rows]] <= latest[j]]], j] = True
    return served


def choose_starts(served: Array, worth: Array) -> tuple[Array, Array]:
    """Starts that serve every point that any does, the most useful first, and the worth that each adds."""
    served, worth = served[:, served.any(axis=0)], worth[served.any(axis=0)]
    waiting, chosen = np.ones(len(worth), bool), []
    options = served.sum(axis=0)
    while waiting.any():
        # The point with the fewest ways to be served is the furthest upstream: it cannot wait for luck.
        hardest = np.where(waiting, options, np.inf).argmin()
        able = np.flatnonzero(served[:, hardest])
        chosen.append(able[(served[able][:, waiting] @ (1 / options[waiting])).argmax()])
        waiting &= ~served[chosen[-1]]
    for start in chosen[::-1]:
        others = [other for other in chosen if other != start]
        if served[others].any(axis=0).all():
            chosen = others
    order, gains, left = [], [], worth.copy()
    while chosen:
        adds = served[chosen] @ left
        order.append(chosen.pop(int(adds.argmax())))
        gains.append(adds.max())
        left[served[order[-1]]] = 0
    return np.array(order, int), np.array(gains)


def spread_out(starts: Array, resolution: float) -> Array:
    """Rows of the starts, less those that crowd earlier ones.

    Where the fit is poor, as at a kink, a few runs improve it enough to make the rest needless.
    """
    kept: list[int] = []
    for row, start in enumerate(starts):
        if (np.linalg.norm(starts[kept] - start, axis=1) < resolution / 2).sum() < _CROWD:
            kept.append(row)
    return np.array(kept, int)
