"""Decide the task from returns that were measured."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from trajcert.core.certificate import Certificate, Task
from trajcert.core.settings import Settings
from trajcert.engine import remarks
from trajcert.engine.verdict import Grounds, judge
from trajcert.evidence.measured.breaches import Breach, refutation
from trajcert.evidence.measured.from_rest import FEWEST_RUNS, SAME
from trajcert.evidence.measured.kind import MeasuredEvidence
from trajcert.evidence.measured.promise import ROOM, Promise
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.statement import assumptions, coverage_of, statement
from trajcert.search.measured.promises import WIDEST_BAND, best_promise, largest_start, rounded_up, usual_band
from trajcert.search.measured.requests import allowed_range, request_runs

# With this many runs the margins are about as narrow as they get.
_ENOUGH_RUNS = 20
_MOST_REPEATS = 8
_SHOWN_RUNS, _SHOWN_POINTS = 40, 16_000


def decide_from_measurements(task: Task, evidence: MeasuredEvidence, settings: Settings) -> Certificate:
    unhurried = None if evidence.starts_hide_motion else best_promise(evidence, math.inf)
    promise = unhurried
    if unhurried is not None and unhurried.time.max() > (settings.within or math.inf):
        promise = best_promise(evidence, settings.within or math.inf)
    wanted = float(np.nan_to_num(evidence.band[0], nan=usual_band(evidence)))
    band = (
        float(unhurried.band[0])
        if unhurried
        else max(wanted, _least_band(evidence) * math.isnan(evidence.band[0]))
    )
    breach = refutation(evidence, band, settings.within)
    doubt = _short_of_flags(promise, settings)
    promise = None if doubt else promise
    obstacle, repeats = _obstacle(evidence, promise, unhurried)
    whole = coverage_of(evidence, promise) >= 1 - SAME
    requests = None if whole or obstacle else request_runs(evidence, promise, settings, repeats)
    kind = "step" if evidence.stepped else "release"
    grounds = Grounds(
        refuted=_refuted(evidence, breach, band) if breach else None,
        doubt=doubt,
        whole=_whole(evidence, promise) if whole and promise else None,
        requests=None if requests is None else _more_runs(evidence, promise, unhurried, len(requests), kind),
        region="The certified starts are as far as the logs reach." if promise else None,
        obstacle=obstacle or _out_of_reach(evidence, settings, kind),
        remarks=remarks.remarks(evidence, wanted, promise is not None and promise.starts == "free"),
    )
    verdict, reason = judge(task, grounds)
    return Certificate(
        **statement(evidence, promise, settings),
        task=task,
        verdict=verdict,
        reason=reason,
        evidence="measured",
        assumptions=assumptions(evidence, promise),
        logged=len(evidence.runs),
        simulated=0,
        requests=requests if verdict == "needs_rollouts" else None,
        refutation=_record(breach, band) if breach and verdict == "refuted" else None,
        observed=evidence.observed(),
        reading=tuple(evidence.notes),
        exhibits=_exhibits(evidence, promise, band),
    )


def _least_band(evidence: MeasuredEvidence) -> float:
    resting = [run for run in evidence.runs if run.ending == "rest"]
    return max((ROOM * float(run.wander(len(evidence.runs))[0]) for run in resting), default=0.0)


def _short_of_flags(promise: Promise | None, settings: Settings) -> str | None:
    if promise is not None and promise.alpha < (settings.alpha or 0):
        return f"The measured decay supports a rate of {promise.alpha:.2g} per second at most. Lower --alpha."
    if promise is not None and promise.tau > (settings.tau or math.inf):
        return f"The measured returns take up to {promise.tau:.3g} s. Raise --tau, or leave it out."
    return None


def _obstacle(
    evidence: MeasuredEvidence, promise: Promise | None, unhurried: Promise | None
) -> tuple[str | None, int]:
    """Why more runs would not help, if so; and how many repeats would narrow the margins enough."""
    signal, least = evidence.signals[0], _least_band(evidence)
    if not evidence.runs:
        return (
            "No run or step lasts for 8 samples, which is too few to show how it settles. Log for longer.",
            0,
        )
    if not any(run.span > run.least for run in evidence.runs):
        return (
            f"The logs show no step or motion of {signal} that stands out of its noise. Log a larger one.",
            0,
        )
    if evidence.starts_hide_motion:
        return (
            f"Most runs begin in motion, so {signal} alone does not say where a run starts: a state is "
            "missing. Log it, or add a velocity with --derive; or let go from rest; or drop the box for a "
            "claim about free motion."
        ), 0
    swells = any(run.swells and run.ending == "drifting" for run in evidence.runs)
    if (evidence.restarts or swells) and promise is None:
        return "The logs do not show a motion that dies down for good.", 0
    if least > evidence.band[0]:
        return (
            f"The ends of the runs allow a band of ±{rounded_up(least):g} at best, and more runs will not "
            "change that. Widen --band, or mend the cause."
        ), 0
    if promise is None and least > WIDEST_BAND * largest_start(evidence) and math.isnan(evidence.band[0]):
        return f"{signal} does not come close enough to rest for a band to mean anything.", 0
    if unhurried is not None and coverage_of(evidence, promise) < coverage_of(evidence, unhurried):
        if (runs := len(unhurried.witnesses)) < _ENOUGH_RUNS and unhurried.starts == "rest":
            return None, min(max(runs, FEWEST_RUNS), _MOST_REPEATS)
        return (
            f"No run is late, but with a margin for scatter the logs support {unhurried.time.max():.3g} s at "
            "best. Raise --within, or widen --band."
        ), 0
    return None, 0


def _whole(evidence: MeasuredEvidence, promise: Promise) -> str:
    if evidence.asked is not None:
        return "All the starts asked about are certified; no further runs are needed."
    if promise.starts == "free":
        return (
            "This is as far as the logs reach. --radius asks for a larger amplitude, and --band for another "
            "band."
        )
    return "This is as far as the logs reach. --radius asks for more, and more runs would shorten the time."


def _more_runs(
    evidence: MeasuredEvidence, promise: Promise | None, unhurried: Promise | None, count: int, kind: str
) -> str:
    if unhurried is not None and unhurried is not promise:
        why = (
            "No run is late, but with the margin that so few need, the logs support "
            f"{unhurried.time.max():.3g} s."
        )
    elif promise is not None:
        why = (
            "The logs do not reach as far as was asked. Larger starts come in stages, so stop if the rig "
            "meets a limit."
        )
    else:
        usable = sum(run.surely_from_rest and run.ending == "rest" for run in evidence.from_rest)
        why = (
            f"A claim needs {FEWEST_RUNS} {kind}s from rest to rest, and at least 2 in each direction that "
            f"it covers; the logs have {usable} in all."
        )
    return (
        f"{why} Make the {count} requested {kind}{'s' * (count != 1)}, add the log and repeat this command."
    )


def _out_of_reach(evidence: MeasuredEvidence, settings: Settings, kind: str) -> str:
    if not evidence.runs:
        return ""
    low, high = allowed_range(evidence, settings)
    return (
        f"No further {kind} between {low:.6g} and {high:.6g} is expected to help. Allow more with "
        "--can-start, or ask for less with --radius or a wider --band."
    )


def _refuted(evidence: MeasuredEvidence, breach: Breach, band: float) -> str:
    where = f"In {remarks.label(breach.run, evidence.stepped is not None)}, {evidence.signals[0]} is"
    if breach.late:
        return (
            f"{where} still {breach.error:.3g} off after {breach.time:.3g} s, outside the band of "
            f"±{band:.3g}. Raise --within, widen --band, or make the system faster."
        )
    return (
        f"{where} {breach.error:.3g} off after {breach.time:.3g} s, further than the {breach.run.span:.3g} "
        "at which it began. Do not go further on the rig; use roa, or a smaller --radius, for the starts "
        "that do settle."
    )


def _record(breach: Breach, band: float) -> dict[str, Any]:
    run = breach.run
    return {
        "run": run.name,
        "start_time": run.began,
        "state": run.first.tolist(),
        "from_time": run.began + breach.time,
        "to_time": run.began + breach.time,
        "band": band,
    }


def _outline(run: Response, points: int) -> dict[str, Any]:
    """The lowest and the highest sample of each stretch, so that no peak is lost."""
    error, stride = run.error[:, 0], -(-2 * len(run.t) // points)
    blocks = np.pad(error, (0, -len(error) % stride), "edge").reshape(-1, stride)
    picks = np.arange(len(blocks))[:, None] * stride + np.c_[blocks.argmin(axis=1), blocks.argmax(axis=1)]
    rows = np.unique(picks.clip(max=len(error) - 1))
    return {"t": run.t[rows].round(9).tolist(), "error": error[rows].tolist()}


def _exhibits(evidence: MeasuredEvidence, promise: Promise | None, band: float) -> dict[str, Any]:
    runs = evidence.from_rest if promise and promise.starts == "rest" else evidence.runs
    used = promise.witnesses if promise else []
    shown = sorted(runs, key=lambda run: (run.ending != "astray", -run.span))[:_SHOWN_RUNS]
    found: dict[str, Any] = {
        "responses": [
            _outline(run, _SHOWN_POINTS // len(shown)) | {"witness": run in used, "ending": run.ending}
            for run in shown
        ],
        "band": band,
    }
    if promise is not None:
        shells = promise.shells[promise.shells.certified]
        found |= {
            "envelope": promise.envelope[:: 1 + len(promise.envelope) // 1000].tolist(),
            "returns": promise.returns[:: 1 + len(promise.returns) // 2000].tolist(),
            "shells": np.c_[shells.low, shells.high, shells.returned].tolist(),
        }
    return found
