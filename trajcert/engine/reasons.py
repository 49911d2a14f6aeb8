"""Why a verdict was reached, and what to do next, in the user's terms."""

from __future__ import annotations

import math

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.search.adaptive import Outcome
from trajcert.search.planner.plan import Obstacle


def describe(states: tuple[str, ...], point: Array) -> str:
    return "(" + ", ".join(f"{name} = {value:.4g}" for name, value in zip(states, point, strict=True)) + ")"


def whole_box(outcome: Outcome, limited_to_logs: bool = False) -> str:
    if outcome.cover.problem.alpha is not None or not outcome.alpha < outcome.ceiling < math.inf:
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
    return {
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


def more_runs(count: int) -> str:
    return (
        f"The logs leave part of the box unproven. Make the {count} requested run{'s' * (count != 1)}, "
        "most useful first, add their logs and repeat this command. A start that is missed slightly "
        "still helps."
    )


def obstacle(found: Obstacle, problem: Problem, states: tuple[str, ...]) -> str:
    where = describe(states, problem.frame.state(found.point))
    cause = {
        "noise": f"The noise floor is reached: near {where} the decay asked for is smaller than the noise.",
        "slow": (
            f"From near {where} the runs show no return at this rate within tau, though none of them is "
            "long and clear enough to refute it."
        ),
        "tried": (
            f"Several runs already start near {where}, and they do not prove its return: they may be too "
            "short, too noisy, too coarsely sampled or too far from the start asked for."
        ),
    }[found.kind]
    remedies = []
    if found.eps is not None and found.eps * problem.norm.reach.max() < 1:
        remedies.append(f"--eps {found.eps:.2g}")
    if found.alpha is not None:
        remedies.append(f"--alpha {found.alpha:.2g}")
    remedies += (
        ["quieter sensors"] if found.kind == "noise" else ["a longer --tau with longer runs", "a smaller box"]
    )
    return f"{cause} More of the same runs will not help. Try {', or '.join(remedies)}."


def refuted(run: str, start: str, begin: float, end: float, alpha: float | None) -> str:
    decay = f"decayed at the rate {alpha:g}" if alpha else "come closer to the equilibrium"
    return (
        f"{run} passes through {start}. At no time from {begin:.6g} s to {end:.6g} s, a full tau, has "
        f"it {decay}. This does not prove instability: try {'a lower --alpha, ' if alpha else ''}a "
        "longer --tau or a larger --eps, or use roa to find the part of the box that does settle."
    )


def separating(runs: str, where: str, rate: float, lipschitz: float) -> str:
    return (
        f"--lipschitz {lipschitz:g} is too small: near {where}, {runs} draw apart at a rate of at least "
        f"{rate:.4g} in the chosen norm, beyond noise. Give a bound that holds, or drop --lipschitz. "
        "If no bound seems large enough, a state is missing or an input is acting."
    )


def ball_growth(lipschitz: float, tau: float) -> str:
    return (
        f"With L = {lipschitz:.4g}, tubes scale by exp({lipschitz * tau:.3g}) over tau: a smaller bound, a "
        "norm that has one, or the default evidence and method may do better."
    )


def stopped_early(flag: str) -> str:
    return f"The search stopped early, since {flag} is spent. What is certified holds; raise {flag} for more."
