"""Why a verdict was reached, and what to do next, in the user's terms."""

from __future__ import annotations

import math

from trajcert.core.limits import TRY_SCREEN
from trajcert.core.text import describe
from trajcert.search.strategy import Outcome

NO_RUN_HELPS = "No further run is expected to help. Try a lower --alpha, a longer --tau or a larger --eps."
RATE_CUT_SHORT = "The whole box is certified. A larger --time-limit or --max-rollouts may raise the rate."


def whole_box(outcome: Outcome, limited_to_logs: bool = False) -> str:
    if outcome.closed.problem.alpha is not None or not outcome.closed.alpha < outcome.ceiling < math.inf:
        return "The whole box is certified; no further runs are needed."
    runs = " So may more runs: give a higher --alpha to be told which." if limited_to_logs else ""
    return (
        f"The whole box is certified. With this tau and eps, the evidence allows a rate of about "
        f"{outcome.ceiling:.3g} at most; a longer --tau or a larger --eps may allow more.{runs}"
    )


def region(outcome: Outcome) -> str:
    rest = {
        "time": "The time limit stopped the search; raise --time-limit for more.",
        "rollouts": "The search used up --max-rollouts; raise it for more.",
        "cells": "The cover reached its limit on cells; a smaller box would be resolved more finely.",
    }.get(outcome.stop, "Little more is within reach at this rate and tau; a smaller --gap searches further.")
    return f"The certified cells form a region of attraction. {rest}"


def out_of_budget(outcome: Outcome) -> str | None:
    reason = {
        "time": (
            "The time limit ran out before the search was done. Raise --time-limit, or ask for less: a "
            "lower --alpha, a larger --eps or a smaller box."
        ),
        "rollouts": "The search used up --max-rollouts before it was done. Raise it, or ask for less.",
        "cells": (
            "The cover reached its limit on cells. Ask for less: a lower --alpha, a larger --eps or a "
            "smaller box."
        ),
    }.get(outcome.stop)
    return f"{reason} {TRY_SCREEN}" if outcome.stop == "cells" else reason


def refuted(run: str, start: str, begin: float, end: float, alpha: float | None) -> str:
    decay = f"decayed at the rate {alpha:g}" if alpha else "come closer to the equilibrium"
    return (
        f"{run} passes through {start}. At no time from {begin:.6g} s until {end:.6g} s, a full tau, has "
        f"it {decay}. This does not prove instability: try {'a lower --alpha, ' if alpha else ''}a "
        "longer --tau or a larger --eps, or use roa to find the part of the box that does settle."
    )


def unproven(task: str, outcome: Outcome, states: tuple[str, ...], advice: str) -> str:
    worst = describe(states, outcome.closed.problem.frame.state(outcome.suspects()[0]))
    return (
        f"No return could be proven from near {worst}: runs from there may escape, meet a point where "
        "the equations are undefined, or decay too slowly. Try a lower --alpha, a longer --tau, a "
        f"larger --eps or a smaller box{', or use roa' if task == 'certify' else ''}. {advice}"
    ).rstrip()


def contradicted(run: str, time: float, remedy: str) -> str:
    return (
        f"The bounds would certify states from which run {run} does not settle (from t = {time:.6g} s), so "
        f"they cannot be trusted. A state may be missing or an input acting in that run; otherwise {remedy}."
    )


def stopped_early(most_rollouts: float) -> str:
    flag = "--max-rollouts" if most_rollouts < math.inf else "--time-limit"
    return f"The search stopped early, since {flag} is spent. What is certified holds; raise {flag} for more."


def no_more_runs(spent: str | None) -> str:
    if spent is None:
        return (
            "More runs would help, but the simulator returned none of those asked for. Check it with "
            "`trajcert simulate`."
        )
    return (
        f"More runs would help, but {spent} is spent. Raise it and repeat the command: saved runs are reused."
    )
