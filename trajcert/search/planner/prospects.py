"""What another run could do for each point in need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.witnesses import WitnessedTubes
from trajcert.search.planner.forecast import Forecast, forecast
from trajcert.search.planner.needs import Needs, thin
from trajcert.search.planner.situation import Situation

# Where the fit expects a run to leave, one is still worth this share of the usual: the fit may be wrong.
_SURPRISE = 0.1
# A new witness must be this much closer than the one that has failed, ...
_CLOSER = 0.7
# ... but none is asked to come within this share of the resolution, or of the distance from rest.
_CLOSEST = 0.02


@dataclass(frozen=True)
class Prospects:
    """Each array has a row per point."""

    alpha: float  # the rate to plan for
    point: Array
    ahead: Forecast
    worth: Array
    reach: Array  # how close a run must pass to serve the point
    hopeless: Array  # the fit expects no return
    tried: Array  # runs have started there without helping
    vital: Array  # the task fails without it
    blocked: Array  # it is vital, and no run will help


def assess(situation: Situation, needs: Needs, alpha: float) -> Prospects:
    model, problem, whole, resolution = (
        situation.model,
        situation.problem,
        situation.whole,
        situation.model.resolution,
    )
    needs = thin(needs, problem, resolution)
    points, size = needs.point, problem.norm(needs.point)
    ahead = forecast(model, problem, alpha, points)
    slowest = ahead.rate[ahead.familiar].min(initial=np.inf)
    if problem.alpha is None and alpha > 0 and slowest <= alpha:  # any rate will do, so ask for less
        alpha = max(0.0, float(slowest) / 2)
        ahead = forecast(model, problem, alpha, points)
    hopeless = ahead.familiar & ((ahead.rate <= alpha) | ~(ahead.settles | whole))
    noisy = hopeless & (ahead.rate <= alpha) & (ahead.ideal_rate > alpha)

    hoped = np.where(ahead.familiar, ahead.reach, np.maximum(ahead.reach, resolution / 2))
    least = _CLOSEST * np.minimum(np.linalg.norm(points, axis=1), resolution)
    failed_at = witness_distance(situation.tubes, points, ahead.wait)
    reach = np.maximum(np.minimum(hoped, _CLOSER * failed_at), least)
    blur = float(np.median(np.linalg.norm(model.track.error, axis=1)))
    futile = hopeless | (failed_at <= np.maximum(least, blur))
    tried, cut_short = situation.history.tried(points, futile, ahead.wait, resolution)

    # Nothing at all is certified unless the eps-ball is enclosed.
    vital = whole | (size <= 1.02 * problem.eps)
    blocked = vital & ((noisy & (size <= 2 * problem.eps)) | (hopeless & tried) | cut_short)
    worth = needs.volume * np.where(ahead.settles, 1, _SURPRISE)
    return Prospects(alpha, points, ahead, worth, reach, hopeless, tried, vital, blocked)


def witness_distance(tubes: WitnessedTubes | None, points: Array, wait: Array) -> Array:
    """To the nearest witness, if that lasts the time `wait` and so has had a chance."""
    if tubes is None:
        return np.full(len(points), np.inf)
    witnesses = tubes.witnesses
    nodes = witnesses.nearest(points)[:, 0]
    distance = np.linalg.norm(witnesses.track.z[nodes] - points, axis=1)
    return np.where((nodes >= 0) & (witnesses.remaining[nodes] >= wait), distance, np.inf)
