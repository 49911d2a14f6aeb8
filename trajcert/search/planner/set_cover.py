"""Choose few starts whose forecast paths pass near all the points in need."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array
from trajcert.search.planner.forecast import Forecast


def service(ahead: Forecast, reach: Array, duration: float) -> Array:
    """Entry (i, j): a run from start i passes within reach of start j, with time left for its return."""
    starts = ahead.path[:, 0]
    moving = np.c_[np.ones(len(starts), bool), np.diff(ahead.time, axis=1) > 0]
    run, step = np.nonzero(moving)
    near = KDTree(ahead.path[run, step]).query_ball_point(starts, reach)
    served = np.eye(len(starts), dtype=bool)
    for j, found in enumerate(near):
        rows = np.array(found, int)
        served[run[rows[ahead.time[run[rows], step[rows]] + ahead.wait[j] <= duration]], j] = True
    return served


def choose_starts(served: Array, worth: Array) -> tuple[Array, Array]:
    """Starts that serve every point, the most useful first, and the worth that each adds."""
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
