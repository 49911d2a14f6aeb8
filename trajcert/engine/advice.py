"""A plan in the user's terms: what to record next, or why nothing more would help."""

from __future__ import annotations

import numpy as np

from trajcert.core.text import describe
from trajcert.evidence.estimated.redundancy import Redundancy
from trajcert.proof.closed_set import ClosedSet
from trajcert.search.planner.headway import Headway
from trajcert.search.planner.obstacles import Obstacle, certified_share
from trajcert.search.planner.plan import Plan

# A box that would have to shrink below this share of its size is not worth naming.
_LEAST_SHARE = 0.3

_CAUSES = {
    "noise": "The noise floor is reached: near {where} the decay asked for is smaller than the noise.",
    "slow": (
        "From near {where} the runs show no return at this rate within tau, though none of them is long and "
        "clear enough to refute it."
    ),
    "tried": (
        "Several runs already start near {where}, and they do not prove its return: they may be too short, "
        "too noisy, too coarsely sampled or too far from the start asked for."
    ),
}
_LIMITS = {
    "out of reach": (
        "No run that starts within --can-start is expected to surround {where} and pass close to it, so the "
        "whole box cannot be certified. Widen --can-start if that is safe, ask about a box that the rig can "
        "start in, or use roa for as much of this one as the rig can show."
    ),
    "missed": (
        "The runs that were asked for to surround {where} keep starting short of it. If the rig cannot start "
        "there, give its limits with --can-start, and ask about a smaller box."
    ),
    "too many states": (
        "Logs cannot surround a box that has a width in so many states: that takes a run from each corner. "
        "Give most sides of --box no width, as in -1:1,0:0, or use roa for a region around the equilibrium."
    ),
}


def more_runs(plan: Plan) -> str:
    count = len(plan.requests or ())
    return (
        f"The logs leave part of the box unproven. Make the {count} requested run{'s' * (count != 1)}, most "
        f"useful first, add their logs and repeat this command. Expect about {plan.expected:,} runs in all, "
        f"counting the {plan.made:,} so far, or more if they meet a saturation or friction. A start that is "
        "missed slightly still helps."
    )


def obstacle(found: Obstacle, closed: ClosedSet, states: tuple[str, ...]) -> str:
    problem = closed.problem
    where = describe(states, problem.frame.state(found.point))
    if found.kind in _LIMITS:
        return _LIMITS[found.kind].format(where=where)
    remedies = []
    if found.eps is not None and found.eps * problem.norm.reach.max() < 1:
        remedies.append(f"--eps {found.eps:.2g}")
    if found.alpha is not None:
        remedies.append(f"--alpha {found.alpha:.2g}")
    if found.kind == "noise":
        remedies.append("quieter sensors")
    elif found.kind == "stalled":
        remedies += [_smaller_box(closed), "--bounds measured on releases from rest"]
    else:
        remedies += ["a longer --tau with longer runs", _smaller_box(closed)]
    if found.headway is not None:
        return f"{_stalled(found, found.headway, where)} Try {', or '.join(remedies)}."
    cause = _CAUSES[found.kind].format(where=where)
    return f"{cause} More of the same runs will not help. Try {', or '.join(remedies)}."


def _smaller_box(closed: ClosedSet) -> str:
    if not closed.encloses_ball or (share := certified_share(closed)) < _LEAST_SHARE:
        return "a smaller box"
    frame = closed.problem.frame
    sides = np.where(frame.flat, frame.sides, frame.state(share * frame.box)).T
    return f"--box={','.join(f'{low:.3g}:{high:.3g}' for low, high in sides)}, the part that is certified now"


def _stalled(found: Obstacle, headway: Headway, where: str) -> str:
    if found.eps is not None:
        cause = f"Close to rest, as at {where}, noise, a disturbance or friction hides the decay."
    elif found.alpha is not None:
        cause = f"From states such as {where} the rate is too close to the system's own to be shown."
    else:
        cause = (
            f"Even runs that pass close to {where} say too little about it: the dynamics on their way are "
            "too sharp or too disturbed for the fit, as with friction or backlash."
        )
    return (
        f"More runs are not helping: the last {headway.runs:,} cut the unproven share of the logged "
        f"states only from {headway.before:.1%} to {headway.now:.1%}. {cause}"
    )


def redundant(found: Redundancy, states: tuple[str, ...]) -> str:
    *others, last = (repr(states[k]) for k in found.states)
    names = f"{', '.join(others)} and {last}"
    kept = ",".join(name for k, name in enumerate(states) if k != found.states[-1])
    if found.kind == "circle":
        return (
            f"The states {names} are the sine and cosine of one angle, so no run can start off their circle "
            "and no box can be certified. Log the angle itself, which is their atan2, in place of both."
        )
    if found.kind == "linear":
        tie = "are copies, up to a scale and an offset" if len(others) == 1 else "obey a linear relation"
        remedy = f"Leave one out, as with --states {kept}."
    else:
        tie = "lie on one curve" if len(others) == 1 else "lie on one surface"
        remedy = "Leave out the one that follows from the rest with --states, or log the angle behind them."
    return (
        f"In every run the states {names} {tie}, so the logs cannot fill a box. {remedy} If the rig can "
        "set them independently after all, add a run that starts so."
    )
