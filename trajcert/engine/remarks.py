"""What is amiss in measured runs, in plain words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trajcert.evidence.measured.kind import MeasuredEvidence
from trajcert.evidence.measured.promise import ROOM
from trajcert.evidence.measured.response import Response

_NAMED = 4


def label(run: Response, stepped: bool) -> str:
    if stepped and not run.size:
        return f"the first hold, at {run.level:.6g}"
    return (
        f"the step from {run.origin:.6g} to {run.level:.6g} at {run.began:.4g} s"
        if stepped
        else f"run {run.name}"
    )


def _listed(runs: Sequence[Response], stepped: bool) -> str:
    more = f" and {len(runs) - _NAMED} more" if len(runs) > _NAMED else ""
    return ", ".join(label(run, stepped) for run in runs[:_NAMED]) + more


def fallen(runs: Sequence[Response], stepped: bool = False) -> list[str]:
    astray = [run for run in runs if run.ending == "astray"]
    return [
        f"These fell or ran away, ending further off than they began: {_listed(astray, stepped)}."
    ] * bool(astray)


def at_rest(evidence: MeasuredEvidence, band: float) -> list[str]:
    """Why the signal does not stay within `band` where it has stopped settling."""
    signal, stepped = evidence.signals[0], evidence.stepped is not None
    resting = [run for run in evidence.runs if run.ending == "rest"]
    resting += [run for run in evidence.holds if run.rests_outside(np.array([band]))]
    wide = [run for run in resting if ROOM * run.wander(len(evidence.runs))[0] > band]
    found = []
    if offset := [run for run in wide if abs(run.offset[0]) > max(run.tail[:, 0].std(), band / 3)]:
        worst = max(offset, key=lambda run: abs(run.offset[0]))
        side, target = (
            "above" if worst.offset[0] > 0 else "below",
            "the setpoint" if stepped else "its place of rest",
        )
        found.append(
            f"{signal} keeps a steady offset: it ends {abs(worst.offset[0]):.2g} {side} {target} in "
            f"{label(worst, stepped)}."
        )
    if moving := [run for run in wide if 5 * run.tail[:, 0].std() > band / 2]:
        worst = max(moving, key=lambda run: float(np.ptp(run.tail[:, 0])))
        swing, slow = np.ptp(worst.tail[:, 0]) / 2, np.ptp(worst.tail[:, 0]) > 3 * worst.least
        found.append(
            f"{signal} keeps hunting or rippling by ±{swing:.2g} to the end of {label(worst, stepped)}."
            if slow
            else f"Noise or ripple of ±{swing:.2g} on {signal} at rest limits the band."
        )
    return found


def remarks(evidence: MeasuredEvidence, band: float, rings_down: bool) -> tuple[str, ...]:
    """With `rings_down`, a log may end before rest."""
    runs, stepped = evidence.runs, evidence.stepped is not None
    found = [*fallen(runs, stepped), *at_rest(evidence, band)]
    if swelling := [run for run in runs if run.ending == "drifting" and run.swells]:
        found.append(
            f"The motion of {evidence.signals[0]} is growing at the end of {_listed(swelling, stepped)}."
        )
    if drifting := [run for run in runs if run.ending == "drifting" and not run.swells]:
        found.append(
            f"{evidence.signals[0]} is drifting away from its target at the end of "
            f"{_listed(drifting, stepped)}."
        )
    if short := [run for run in runs if run.ending == "moving" and not rings_down]:
        found.append(f"Not {'held' if stepped else 'logged'} until rest: {_listed(short, stepped)}.")
        if evidence.stepped and evidence.stepped.kind == "setpoint":
            worst = max(short, key=lambda run: abs(run.offset[0]))
            found.append(f"At worst {evidence.signals[0]} ends {abs(worst.offset[0]):.2g} from the setpoint.")
    if early := [run for run in runs if not run.from_rest and stepped]:
        found.append(
            f"Begun before the last step had settled, and so not counted: {_listed(early, stepped)}."
        )
    found += [
        f"In run {name} the motion dies down and begins again at {time:.4g} s. If something set it going, "
        "give each motion a run of its own, or keep one with --start and --end."
        for name, time in evidence.restarts[:1]
    ]
    return tuple(found)
