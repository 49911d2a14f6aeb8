"""A promise as the fields of a certificate: in the logs' own coordinates, with what it assumes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import polars as pl

from trajcert.core.arrays import Array
from trajcert.core.settings import Settings
from trajcert.evidence.measured.from_rest import SAME, level_range
from trajcert.evidence.measured.kind import MeasuredEvidence
from trajcert.evidence.measured.promise import Promise
from trajcert.evidence.measured.response import Response

# A ring-down that gets less than this share as far on one side of rest says nothing of starts there.
_BOTH_SIDES = 0.25


def _swings_to(promise: Promise) -> Array:
    """Whether the ring-downs reach below rest, and above it."""
    seen = np.max([[-run.error[:, 0].min(), run.error[:, 0].max()] for run in promise.witnesses], axis=0)
    return np.asarray(seen >= _BOTH_SIDES * promise.up)


def reach_of(evidence: MeasuredEvidence, promise: Promise) -> tuple[float, float]:
    """The largest certified sizes down and up."""
    reach = np.array([promise.down, promise.up])
    if promise.starts == "free":
        reach = np.where(_swings_to(promise), reach, promise.eps)
    if evidence.asked is not None:
        # A start is known only as well as the sensor reads it.
        blur = (
            0.0
            if evidence.stepped
            else min(3 * run.noise[0] + run.quantum[0] / 2 for run in promise.witnesses)
        )
        asked = np.array(evidence.asked)
        reach = np.where(asked * (1 - SAME) - blur <= reach, np.maximum(reach, asked), reach)
    return float(reach[0]), float(reach[1])


def coverage_of(evidence: MeasuredEvidence, promise: Promise | None) -> float:
    if promise is None or evidence.asked is None:
        return float(promise is not None)
    return float(np.minimum(reach_of(evidence, promise), evidence.asked).sum() / sum(evidence.asked))


def statement(evidence: MeasuredEvidence, promise: Promise | None, settings: Settings) -> dict[str, Any]:
    """The fields of the certificate that make the claim."""
    back = [evidence.signals.index(state) for state in evidence.states]
    low, high = _box(evidence, promise, settings)
    fields = {
        "states": evidence.states,
        "equilibrium": evidence.rest[back],
        "p": math.inf,
        "weights": np.diag(1 / promise.scale[back]) if promise else np.eye(len(back)),
        "low": low[back],
        "high": high[back],
        "coverage": coverage_of(evidence, promise),
        "cells": _cells(evidence, promise, low, high, back),
        "starts": promise.starts if promise else "free" if evidence.ring_downs else "rest",
        "steps": _steps(evidence, promise),
    }
    if promise is None:
        longest = max((float(run.t[-1]) for run in evidence.runs), default=0.0)
        unclaimed = dict.fromkeys(("alpha", "overshoot", "precision"))
        return (
            fields
            | unclaimed
            | {"tau": settings.tau or longest, "eps": float(np.nan_to_num(evidence.band[0]))}
        )
    lowest, highest = promise.low.copy(), promise.high.copy()
    if promise.starts == "free":
        # A motion that keeps to one side of rest does not swing to the other either.
        down, up = np.where(_swings_to(promise), np.inf, max(promise.band[0], _BOTH_SIDES * promise.up))
        lowest[0], highest[0] = max(lowest[0], -down), min(highest[0], up)
    settling = [
        {
            "signal": evidence.signals[k],
            "rest": float(evidence.rest[k]),
            "band": float(promise.band[k]),
            "time": float(promise.time[k]),
            "low": float(evidence.rest[k] + lowest[k]),
            "high": float(evidence.rest[k] + highest[k]),
        }
        for k in back
    ]
    figures = ("alpha", "tau", "eps", "overshoot", "precision", "window")
    pool = evidence.ring_downs if promise.starts == "free" else evidence.from_rest
    used = [k for k, run in enumerate(pool) if any(run is witness for witness in promise.witnesses)]
    return (
        fields
        | {name: getattr(promise, name) for name in figures}
        | {
            "settling": tuple(settling),
            "calibration": promise.calibration | {"witnesses": used},
        }
    )


def _box(evidence: MeasuredEvidence, promise: Promise | None, settings: Settings) -> tuple[Array, Array]:
    runs = promise.witnesses if promise else evidence.runs
    if evidence.stepped is not None:
        own = evidence.stepped.kind == "input"
        values = [
            v for run in runs for v in ((run.first[0], run.target[0]) if own else (run.origin, run.level))
        ]
        return np.array([min(values, default=0.0)]), np.array([max(values, default=0.0)])
    if settings.box is not None:
        sides = np.array(settings.box)[[evidence.states.index(name) for name in evidence.signals]]
        return sides[:, 0], sides[:, 1]
    largest = max((run.span for run in runs), default=0.0)
    down, up = evidence.asked or (reach_of(evidence, promise) if promise else (largest, largest))
    shape = np.eye(len(evidence.rest))[0] if promise is None or promise.starts == "rest" else promise.scale
    return evidence.rest - down * shape, evidence.rest + up * shape


def _steps(evidence: MeasuredEvidence, promise: Promise | None) -> dict[str, Any] | None:
    if evidence.stepped is None:
        return None
    runs = promise.witnesses if promise else evidence.runs
    low, high = level_range(runs) if runs else (float(evidence.stepped.values[0]),) * 2
    down, up = reach_of(evidence, promise) if promise else (0.0, 0.0)
    return {
        "column": evidence.stepped.column,
        "kind": evidence.stepped.kind,
        "low": low,
        "high": high,
        "up": up,
        "down": down,
        "overrun": promise.overrun if promise else None,
    }


def _cells(
    evidence: MeasuredEvidence, promise: Promise | None, low: Array, high: Array, back: list[int]
) -> pl.DataFrame:
    """Along the first signal, or for a step test along the step's size."""
    rows: list[tuple[float, float, str, float | None, Response | None]] = []
    centre, half = (low + high) / 2, (high - low) / 2
    if promise is None:
        rows.append(
            (float(low[0] - evidence.rest[0]), float(high[0] - evidence.rest[0]), "failed", None, None)
        )
    else:
        shells, (down, up) = promise.shells[promise.shells.certified], reach_of(evidence, promise)
        sides = [(shells.low, shells.high)]
        if promise.starts == "free":
            sides.append((-shells.high, -shells.low))
            rows.append((-promise.eps, promise.eps, "inside_ball", None, None))
            centre, half = evidence.rest, promise.up * promise.scale
        for lows, highs in sides:
            first = np.where(lows == -promise.down, -down, lows.clip(min=-down))
            last = np.where(highs == promise.up, up, highs.clip(max=up))
            rows += [
                (first[k], last[k], "certified", shells.time[k], promise.witnesses[shells.witness[k]])
                for k in np.flatnonzero(first < last)
            ]
    begins, ends, status, time, witness = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    centres, halves = np.tile(centre, (len(rows), 1)), np.tile(half, (len(rows), 1))
    centres[:, 0], halves[:, 0] = evidence.rest[0] + np.add(begins, ends) / 2, np.subtract(ends, begins) / 2
    return pl.DataFrame(
        {
            "center": centres[:, back],
            "half_width": halves[:, back],
            "status": status,
            "alpha": pl.Series(
                [promise.alpha if promise and run else None for run in witness], dtype=pl.Float64
            ),
            "return_time": pl.Series(time, dtype=pl.Float64),
            "witness_run": pl.Series([run and run.name for run in witness], dtype=pl.String),
            "witness_start": pl.Series([run and run.began for run in witness], dtype=pl.Float64),
        }
    )


def assumptions(evidence: MeasuredEvidence, promise: Promise | None) -> tuple[str, ...]:
    signal, runs = evidence.signals[0], promise.witnesses if promise else evidence.runs
    noise = float(np.median([run.noise[0] for run in runs])) if runs else 0.0
    sensor = (
        f"The sensor is unbiased, what jumps between neighbouring samples of {signal} (about {noise:.2g}) is "
        "noise, and no excursion falls wholly between two samples."
    )
    if promise is None:
        return (sensor,)
    record = promise.calibration
    if promise.starts == "free":
        unit, scope = (
            "half-cycles" if any(run.period for run in runs) else "stretches",
            (
                "The motion is free, and of the kind that was logged: how fast it dies down depends on the "
                f"size of {signal} alone. A mode that the logs never excited is not covered."
            ),
        )
    else:
        unit = "steps" if evidence.stepped else "releases"
        scope = (
            f"Each run starts from rest, and {unit} between the logged ones, or smaller, behave like those. "
            "Nothing is claimed for other starts."
        )
    return (
        scope,
        "The rig, its load and its disturbances stay as they were, and what the ends of the runs show lasts.",
        (
            f"Runs differ no more than the margins allow. That is statistical: each of {record['left_out']} "
            f"{unit} was left out in turn, and the worst used {record['worst_left_out']:.0%} of the room "
            "that the others left"
            + (", so the margins were widened." if record["worst_left_out"] > 1 else ".")
        ),
        sensor,
    )
