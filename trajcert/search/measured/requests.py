"""A handful of steps or releases that would make the claim, or take it one stage further."""

from __future__ import annotations

import math

import numpy as np
import polars as pl

from trajcert.core.settings import Settings
from trajcert.evidence.measured.from_rest import SAME, level_range
from trajcert.evidence.measured.kind import MeasuredEvidence
from trajcert.evidence.measured.promise import Promise
from trajcert.evidence.measured.signals import time_to_fall
from trajcert.evidence.measured.statement import reach_of
from trajcert.search.measured.promises import rounded_up

# A request is at most this many times the largest start that has been seen to be safe.
_STAGE = 1.7
# A release is asked for this much beyond the box, so that a slight miss still covers it.
_BEYOND = 1.02
# A run lasts this many times as long as the slowest took, so that its tail is at rest.
_HOLD = 3.0
# A run that is cut short is repeated for this many time constants.
_TIME_CONSTANTS = 7.0
# A stage that has been made this often without being certified will not be helped by more.
_TRIES = 8


def allowed_range(evidence: MeasuredEvidence, settings: Settings) -> tuple[float, float]:
    """Of the levels of a step test, or of the first signal at a release."""
    if settings.can_start is not None:
        sides = dict(zip(evidence.states, settings.can_start, strict=False))
        return sides.get(evidence.signals[0], settings.can_start[0])
    if evidence.stepped is not None:
        values = [
            *(run.origin for run in evidence.runs),
            evidence.stepped.values.min(),
            evidence.stepped.values.max(),
        ]
        return float(min(values)), float(max(values))
    down, up = _goal(evidence)
    return float(evidence.rest[0] - _BEYOND * down), float(evidence.rest[0] + _BEYOND * up)


def _goal(evidence: MeasuredEvidence) -> tuple[float, float]:
    sizes = [run.size for run in evidence.runs if run.ending != "astray"]
    return evidence.asked or (-min([0, *sizes]), max([0, *sizes]))


def request_runs(
    evidence: MeasuredEvidence, promise: Promise | None, settings: Settings, repeats: int = 0
) -> pl.DataFrame | None:
    """The next runs, or None if the allowed range or earlier tries rule them out.

    `repeats` asks for that many more runs of the sizes at hand, to narrow the margins.
    """
    runs = [run for run in evidence.runs if run.ending != "astray" and run.size]
    if not runs:
        return None
    safe, goal = max(abs(run.size) for run in runs), np.array(_goal(evidence))
    reach = np.array(reach_of(evidence, promise) if promise else (0.0, 0.0))
    low, high = allowed_range(evidence, settings)
    rest = float(evidence.rest[0])
    room = np.full(2, high - low) if evidence.stepped else np.array([rest - low, high - rest])
    staged = rounded_up(_STAGE * safe / 1.1)
    sizes = np.minimum(
        np.minimum(goal * (1 if evidence.stepped or not evidence.asked else _BEYOND), staged), room
    )
    lacking = (reach < goal * (1 - SAME)) & (sizes > reach * (1 + SAME)) | (repeats > 0) & (sizes > 0)
    made = [run for run in evidence.from_rest if run.ending == "rest" and abs(run.size) >= 0.98 * sizes.max()]
    if not lacking.any() or (len(made) >= _TRIES and not repeats):
        return None
    rounds = math.ceil(repeats / 2) or (
        1 if (reach[goal > 0] > 0).all() and promise and promise.starts == "rest" else 2
    )
    reason = (
        "one stage larger than the logs show"
        if sizes.max() > 1.03 * safe
        else "a repeat, to measure the scatter"
    )
    if any(run.ending != "rest" for run in runs) and sizes.max() <= 1.03 * safe:
        reason = "long enough to come to rest"
    if evidence.stepped:
        starts = _steps(evidence, float(sizes[lacking].max()), (low, high), rounds)
    else:
        starts = _releases(evidence, settings, (sizes * (-1, 1))[lacking], rounds)
    return starts.with_columns(duration=pl.lit(_duration(evidence, settings)), reason=pl.lit(reason))


def _steps(
    evidence: MeasuredEvidence, size: float, allowed: tuple[float, float], rounds: int
) -> pl.DataFrame:
    """There and back, so that each step begins where the last one ended."""
    middle = sum(level_range(evidence.runs)) / 2
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    low = float(np.clip(round((middle - size / 2) / unit) * unit, allowed[0], allowed[1] - size))
    low, high = (float(np.clip(float(f"{level:.12g}"), *allowed)) for level in (low, low + size))
    return pl.DataFrame({"from": [low, high] * rounds, "to": [high, low] * rounds})


def _releases(
    evidence: MeasuredEvidence, settings: Settings, offsets: np.ndarray, rounds: int
) -> pl.DataFrame:
    shares = [1.0, 0.7] * 10 if len(offsets) > 1 or rounds == 1 else [1.0, 0.7, 0.85] * 10
    count = rounds if len(offsets) > 1 or rounds == 1 else 2 * rounds - 1
    first = evidence.rest[0] + np.outer(shares[:count], offsets).ravel()
    columns = {evidence.signals[0]: first.clip(*allowed_range(evidence, settings))}
    for k, name in enumerate(evidence.signals[1:], 1):
        side = settings.box[evidence.states.index(name)][0] if settings.box else evidence.rest[k]
        columns[name] = np.full(len(first), side)
    return pl.DataFrame(columns).select(evidence.states)


def _duration(evidence: MeasuredEvidence, settings: Settings) -> float:
    needs = [2 * (settings.within or 0)]
    for run, row in zip(evidence.runs, evidence.observed()["runs"], strict=True):
        if run.ending == "rest":
            settled = time_to_fall(run.t, np.abs(run.error[:, 0] - run.offset[0]), 0.1)
            needs += [_HOLD * settled, min(run.t[-1], _HOLD * (row["settling_time"] or math.inf))]
        elif run.ending != "astray":
            needs.append(max(2 * run.t[-1], min(_TIME_CONSTANTS / (row["rate"] or 1e-300), 6 * run.t[-1])))
    return rounded_up(0.99 * max(needs))
