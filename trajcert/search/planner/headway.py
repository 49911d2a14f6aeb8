"""Judge from the logs whether the last runs helped."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.witnesses import Witnesses
from trajcert.search.planner.forecast import forecast
from trajcert.search.planner.needs import is_unserved, sample_box
from trajcert.search.planner.prospects import Prospects, witness_distance
from trajcert.search.planner.situation import Situation

# Per state: the runs that there must be, the runs still wanted, and the last ones that are judged. A short
# list is left to the count of tries at each place.
_ENOUGH_RUNS, _LONG_LIST, _FEWEST_JUDGED = 25, 8, 15
# The asking stops if more runs than this are to go at the present pace. Each state beyond three triples it.
_PATIENCE = 200


@dataclass(frozen=True)
class Headway:
    """Among points that the logs pass close to, what the last runs have added."""

    runs: int
    before: float  # the share of the points that was unproven without those runs
    now: float
    unproven: Array  # the points that still are

    @property
    def runs_to_go(self) -> float:
        if not self.now:
            return 0.0
        return self.runs * self.now / (self.before - self.now) if self.before > self.now else math.inf


def patience(situation: Situation) -> int:
    return int(situation.settings.max_rollouts or _PATIENCE * 3 ** max(0, situation.problem.dimension - 3))


def stall(situation: Situation, view: Prospects, wanted: int) -> Headway | None:
    """The headway, if `wanted` more runs would go where the logs are dense and the last ones added little."""
    states = situation.problem.dimension
    if len(situation.history) < _ENOUGH_RUNS * states or wanted < _LONG_LIST * states:
        return None
    if view.ahead.familiar.mean() < 0.5:  # runs on new ground are not judged by those on old ground
        return None
    if (headway := _measure(situation, view.alpha)) is None:
        return None
    # Each run adds less than the one before, so after many the pace flatters, and the forecast counts too.
    to_go = max(headway.runs_to_go, min(wanted, len(situation.history)))
    return headway if to_go > patience(situation) else None


def _measure(situation: Situation, alpha: float) -> Headway | None:
    """Test points twice with the same fit: with all runs as witnesses, and without the last two logs."""
    problem, history, tubes = situation.problem, situation.history, situation.tubes_if_surrounded
    if tubes is None:
        return None
    points = sample_box(problem, situation.rng)
    ahead = forecast(situation.model, problem, alpha, points)
    close = witness_distance(tubes, points, ahead.wait) <= situation.model.resolution / 2
    if not len(points := points[close & (situation.whole | (ahead.rate > alpha))]):
        return None
    judged = min(max(history.in_last_logs(2), _FEWEST_JUDGED * problem.dimension), len(history) // 2)
    track = tubes.witnesses.track
    earlier = (tubes.witnesses.remaining > 0) & (np.arange(len(track)) < history.first_node[-judged])
    without = replace(tubes, witnesses=Witnesses(track, earlier, problem.tau))
    now, before = (is_unserved(points, situation.closed, kind, alpha) for kind in (tubes, without))
    return Headway(judged, float((before | now).mean()), float(now.mean()), points[now])
