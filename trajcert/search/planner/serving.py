"""Few runs, among those that the rig can start, that pass close to the points in need."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import DURATION
from trajcert.search.planner.forecast import forecast
from trajcert.search.planner.prospects import Prospects
from trajcert.search.planner.requests import Requests
from trajcert.search.planner.set_cover import choose_starts, service
from trajcert.search.planner.situation import Situation

# Where the rig cannot start at a point itself, this many other starts per state are considered.
_OTHER_STARTS = 60
# A start within this share of the resolution of a logged one would repeat that run.
_REPEAT = 0.02

_TOO_FAR = "logged runs pass too far off or end too soon"
_UNSEEN = "no logged run shows what happens here"


def serving_runs(situation: Situation, view: Prospects, first: Requests) -> tuple[Requests, Array]:
    """Runs for what the runs `first` do not serve, and marks for the points that no allowed run would."""
    problem, closed, unreachable = situation.problem, situation.closed, ~view.hopeless & ~view.tried
    rows = np.flatnonzero(unreachable)
    own = situation.allowed.holds(view.point[rows])
    others = np.r_[first.start, _other_starts(situation, view.point[rows[~own]])]
    if not len(rows) or not len(others) + own.sum():
        return first[:0], unreachable
    runs = [forecast(situation.model, problem, view.alpha, others)] if len(others) else []
    runs += [view.ahead[rows[own]]] if own.any() else []
    latest = DURATION * problem.tau - view.ahead.wait[rows]
    served = np.concatenate([service(part, view.point[rows], view.reach[rows], latest) for part in runs])
    starts, familiar = np.r_[others, view.point[rows[own]]], np.concatenate([part.familiar for part in runs])
    unreachable[rows] = ~served.any(axis=0)
    left = ~served[: len(first)].any(axis=0)
    order, gain = choose_starts(served[:, left], view.worth[rows[left]])
    if situation.least_gain:
        useful = gain >= situation.least_gain
        useful &= gain[useful].sum() >= situation.settings.gap / 2 * closed.volume
        order, gain = order[useful], gain[useful]
    reasons = [
        f"{_TOO_FAR if known else _UNSEEN}; should serve {share:.2%} of the box"
        for known, share in zip(familiar[order], gain, strict=True)
    ]
    return situation.requests(starts[order], reasons), unreachable


def _other_starts(situation: Situation, points: Array) -> Array:
    """Allowed starts whose runs may pass the points, at which the rig cannot start."""
    if not len(points):
        return points
    spread = situation.allowed.sample(_OTHER_STARTS * points.shape[1], situation.rng)
    others = np.r_[situation.allowed.nearest(points), spread]
    return np.asarray(others[~situation.history.made(others, _REPEAT * situation.model.resolution)])
