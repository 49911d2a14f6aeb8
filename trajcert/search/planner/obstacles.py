"""Why more runs will not help, and which settings are expected to work instead."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.proof.closed_set import ClosedSet
from trajcert.search.planner.headway import Headway
from trajcert.search.planner.needs import is_unserved
from trajcert.search.planner.prospects import Prospects
from trajcert.search.planner.situation import Situation

# Advice leaves this much room, since a cell needs more than the point that the forecast follows.
_ADVICE_MARGIN = 1.6
# A setting is advised if it would clear this share of the points that are unproven.
_CLEARED = 0.9
# An eps-ball that reaches further than this share of the box's half-width leaves little to certify.
_LARGEST_BALL = 0.7

Kind = Literal["noise", "slow", "tried", "stalled", "out of reach", "missed", "too many states"]


@dataclass(frozen=True)
class Obstacle:
    kind: Kind
    point: Array  # where it shows, in unit coordinates
    eps: float | None = None
    alpha: float | None = None
    headway: Headway | None = None


def forecast_obstacle(problem: Problem, view: Prospects, blocked: Array) -> Obstacle:
    """What the fit makes of the worst of the `blocked` starts."""
    points, ahead, alpha = view.point, view.ahead, view.alpha
    worst = int(np.where(blocked, ahead.rate.clip(min=-1e300), np.inf).argmin())
    size, rate = problem.norm(points), float(ahead.rate[worst])
    if ahead.ideal_rate[worst] <= alpha:
        return Obstacle("slow", points[worst], alpha=0.8 * rate if rate > 0 else None)
    cramped = blocked & (3 * ahead.least_size > size) & np.isfinite(ahead.least_size)
    if not cramped[worst]:
        return Obstacle("tried", points[worst], alpha=alpha / 2 or None)
    eps = _ADVICE_MARGIN * float(np.maximum(ahead.least_size, size)[cramped].max())
    lower = min(rate, alpha) / _ADVICE_MARGIN**2
    return Obstacle("noise", points[worst], eps, lower if lower > 0 else None)


def stalled_obstacle(situation: Situation, headway: Headway, alpha: float) -> Obstacle:
    """The fit expected more of the runs than they gave, so remedies are tried on the tubes themselves."""
    problem, points, tubes = situation.problem, headway.unproven, situation.tubes_if_surrounded
    assert tubes is not None, "headway is measured with tubes"
    size = problem.norm(points)
    eps = _ADVICE_MARGIN * float(np.quantile(size, _CLEARED))
    works = (
        rate
        for rate in (alpha / 2, alpha / 5)
        if rate > 0 and is_unserved(points, situation.closed, tubes, rate).mean() <= 1 - _CLEARED
    )
    typical = points[np.argsort(size)[len(size) // 2]]
    small = eps * problem.norm.reach.max() <= _LARGEST_BALL
    return Obstacle("stalled", typical, eps if small else None, next(works, None), headway)


def certified_share(closed: ClosedSet) -> float:
    """By what factor the box must shrink towards the equilibrium to hold no cell that is not certified."""
    holes, frame = closed.cells[~closed.members & ~closed.cells.optional], closed.problem.frame
    side = np.where(frame.flat, np.inf, np.where(holes.center < 0, -frame.low, frame.high).clip(min=1e-300))
    return float(((np.abs(holes.center) - holes.half).clip(min=0) / side).max(axis=1).min(initial=1.0))
