"""Ask for few runs, and for none that cannot help. docs/requests.md has the rules."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from trajcert.evidence.estimated.hull import MOST_SURROUNDED_STATES
from trajcert.search.planner.forecast import forecast
from trajcert.search.planner.headway import patience, stall
from trajcert.search.planner.needs import Needs, box_corners, is_unserved, sample_cells, thin
from trajcert.search.planner.obstacles import Kind, Obstacle, forecast_obstacle, stalled_obstacle
from trajcert.search.planner.prospects import assess
from trajcert.search.planner.requests import Requests
from trajcert.search.planner.serving import serving_runs
from trajcert.search.planner.set_cover import spread_out
from trajcert.search.planner.situation import Situation
from trajcert.search.planner.surround import outposts, surrounding_runs

# The fit improves with every run, so a list holds at most twice the runs so far. Per state, it may always
# hold the first number; never more than the second until something is certified, nor ever than the third.
_SHORT_LIST, _FIRST_LIST, _LONGEST_LIST = 8, 16, 50
# Later rounds add about this share to the runs that the forecast calls for.
_FOLLOW_UP = 0.5

_DECISIVE = "the fit expects no return from here at this rate; this run would show it"


@dataclass(frozen=True)
class Plan:
    requests: Requests | None = None
    obstacle: Obstacle | None = None
    made: int = 0
    expected: int = 0  # runs in all, with those made


def plan_runs(situation: Situation, alpha: float) -> Plan:
    """Runs for the cells that are not certified at `alpha`."""
    closed, tubes = situation.closed, situation.tubes
    needs = sample_cells(closed, np.flatnonzero(~closed.members & ~closed.cells.optional), situation.rng)
    outer = situation.requests(np.empty(0), [])
    if situation.surroundings is not None:
        if situation.whole and len(box_corners(closed.problem)) > 2**MOST_SURROUNDED_STATES:
            return Plan(obstacle=Obstacle("too many states", needs.point[0]))
        beyond = outposts(situation, situation.surroundings, needs, alpha)
        outer = surrounding_runs(situation, beyond)
        if situation.whole and len(beyond) and not len(outer):
            worst = beyond.volume.argmax()
            kind: Kind = "missed" if beyond.reachable[worst] else "out of reach"
            return Plan(obstacle=Obstacle(kind, beyond.point[worst]))
        if situation.whole and not beyond.reachable.all():
            return _ask(situation, outer)  # they decide whether the box is within reach at all
    if len(outer):
        tubes = situation.tubes_if_surrounded
    lacking = needs if tubes is None else needs[is_unserved(needs.point, closed, tubes, alpha)]
    # Where points only just pass, a closer witness is what lets their cells pass too.
    return _serve(situation, lacking if len(lacking) or len(outer) else needs, alpha, outer)


def plan_for_rate(situation: Situation, alpha: float) -> Plan:
    """Runs that should raise the rate of a certified box from `alpha` to near what the fit expects."""
    closed, problem, model = situation.closed, situation.problem, situation.model
    needs = sample_cells(
        closed, np.flatnonzero(~closed.cells.in_ball & ~closed.cells.optional), situation.rng
    )
    ahead = forecast(model, problem, alpha, thin(needs, problem, model.resolution).point)
    share, tubes = 1 - situation.settings.gap, situation.tubes_if_surrounded
    target = share * float(ahead.rate.min())
    if tubes is None or share * target <= alpha:
        return Plan()
    lacking = needs[is_unserved(needs.point, closed, tubes, target)]
    return _serve(situation, lacking, target, situation.requests(np.empty(0), []))


def _serve(situation: Situation, needs: Needs, alpha: float, first: Requests) -> Plan:
    """The runs `first`, and as many more as the needs call for."""
    if not len(needs):
        return _ask(situation, first)
    view = assess(situation, needs, alpha)
    if view.blocked.any():
        return Plan(obstacle=forecast_obstacle(situation.problem, view, view.blocked))
    chosen, unreachable = serving_runs(situation, view, first)
    if (decisive := view.vital & view.hopeless & situation.allowed.holds(view.point)).any():
        worst = np.where(decisive, view.ahead.rate.clip(min=-1e300), np.inf).argmin()
        # One run can settle the matter, so it goes first.
        first = Requests.join([situation.requests(view.point[worst], [_DECISIVE]), first])
    if not len(first) + len(chosen):
        if (lost := view.vital & unreachable).any():
            return Plan(obstacle=Obstacle("out of reach", view.point[lost.argmax()]))
        return Plan(
            obstacle=forecast_obstacle(situation.problem, view, view.vital) if view.vital.any() else None
        )
    if (headway := stall(situation, view, len(chosen))) is not None:
        return Plan(obstacle=stalled_obstacle(situation, headway, view.alpha))
    return _ask(situation, Requests.join([first, chosen]))


def _ask(situation: Situation, wanted: Requests) -> Plan:
    if not len(wanted):
        return Plan()
    made, states = len(situation.model.log_of_run), situation.problem.dimension
    longest = _LONGEST_LIST if situation.closed.encloses_ball else _FIRST_LIST
    most = int(np.clip(2 * made, _SHORT_LIST * states, longest * states))
    if situation.settings.max_rollouts is None:  # it may take two lists to see that runs do not help
        most = min(most, patience(situation) // 2)
    asked = wanted[spread_out(wanted.start, situation.model.resolution)][:most]
    return Plan(asked, made=made, expected=made + math.floor((1 + _FOLLOW_UP) * len(wanted)))
