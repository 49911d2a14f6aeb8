"""Audit a certificate from measured returns, and hold runs against it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from trajcert.audit.result import Audit
from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.queries import covered_sizes
from trajcert.core.rollouts import Rollouts
from trajcert.evidence.measured.breaches import refutation, slack
from trajcert.evidence.measured.from_rest import SAME, cover_sizes
from trajcert.evidence.measured.kind import MeasuredEvidence, gather
from trajcert.evidence.measured.promise import Promise
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.ring_down import RingDown
from trajcert.evidence.measured.statement import statement

_STATED = (
    "states",
    "equilibrium",
    "weights",
    "low",
    "high",
    "coverage",
    "cells",
    "starts",
    "steps",
    "settling",
)
_FIGURES = ("alpha", "tau", "eps", "overshoot", "precision", "window")
# A free motion that lasts fewer windows than this shows no decay.
_LEAST_WINDOWS = 2


def verify_measured(c: Certificate, inputs: Inputs, new: Rollouts | None) -> Audit:
    if inputs.rollouts is None:
        return Audit(verdict=c.verdict, faults=("The certificate lists no log to rest on.",), confirmed=())
    evidence, faults, confirmed = gather(inputs), [], []
    broken: dict[str, tuple[str, str]] = {}
    if c.verdict == "refuted":
        record = c.refutation or {}
        breach = refutation(evidence, record.get("band", math.inf), inputs.settings.within)
        if breach is not None and breach.run.name == record["run"]:
            confirmed.append("The run that it names goes astray, or is not settled in time.")
        else:
            faults.append("The run that it names does not refute the claim.")
    if c.alpha is None:
        if new is not None:
            raise InputError(
                "The certificate certifies no start, so there is no claim to test new logs against."
            )
        if c.verdict == "certified" or c.settling or c.coverage:
            faults.append(
                "No start is certified, yet the certificate claims a verdict, a band or a coverage."
            )
        else:
            confirmed.append("It certifies no start, and claims none.")
    elif overstated := _figure_faults(c, evidence, inputs):
        faults += overstated
    else:
        confirmed.append("Its witnesses give the stated starts, band, time and excursions, margins included.")
        faults += [f"Logged {name} {how}." for name, (_, how) in _breaking(c, evidence)[0].items()]
        if new is not None:
            settings = replace(
                inputs.settings, equilibrium=None if c.steps else tuple(c.equilibrium), band=None
            )
            broken, tested = _breaking(c, gather(Inputs(settings, new, states_named=True)))
            faults += [f"New {name} {how}." for name, (_, how) in broken.items()]
            if not tested and not broken:
                faults.append(
                    "None of the new runs has a certified start and lasts until it is due in the band, so "
                    "they test nothing."
                )
            elif not broken:
                confirmed.append(f"{tested:,} new runs have a certified start; none breaks the claim.")
    runs = tuple(dict.fromkeys(run for run, _ in broken.values()))
    return Audit(verdict=c.verdict, faults=tuple(faults), confirmed=tuple(confirmed), breaking_runs=runs)


def _replay(c: Certificate, evidence: MeasuredEvidence) -> Promise | None:
    """The proof once more, on the witnesses and cells that the certificate names."""
    record, pool = c.calibration or {}, evidence.ring_downs if c.starts == "free" else evidence.from_rest
    entries = {entry["signal"]: entry for entry in c.settling or ()}
    if entries.keys() != set(evidence.signals) or not set() < set(record["witnesses"]) <= set(
        range(len(pool))
    ):
        return None
    witnesses = [pool[k] for k in sorted(set(record["witnesses"]))]
    band = np.array([entries[signal]["band"] for signal in evidence.signals])
    if c.starts != "free":
        return cover_sizes(witnesses, evidence.steps_and_holds, band, math.inf, evidence.stepped is not None)[
            1
        ]
    promise = RingDown.of(witnesses, c.window or math.inf).prove(record["lag"], np.array(record["edges"]))
    if promise is None or evidence.restarts or not promise.band[0] <= band[0] * (1 + 1e-9):
        return None
    return replace(promise, band=band[0] * promise.scale, precision=float(band[0]))


def _figure_faults(c: Certificate, evidence: MeasuredEvidence, inputs: Inputs) -> list[str]:
    if (promise := _replay(c, evidence)) is None:
        return ["The logs do not support a claim with the stated band and witnesses."]
    shown = statement(evidence, promise, inputs.settings)
    faults = [
        f"The logs give another `{name}`."
        for name in _STATED + _FIGURES
        if not _same(shown[name], getattr(c, name))
    ]
    if c.verdict == "certified" and c.task == "certify" and shown["coverage"] < 1 - SAME:
        faults.append("The verdict is that all starts asked about are certified, but some are not.")
    if promise.time.max() > (inputs.settings.within or math.inf):
        faults.append("The settling time is later than the one asked for.")
    return faults


def _same(found: Any, stated: Any) -> bool:
    if hasattr(found, "to_dicts"):
        return _same(found.to_dicts(), stated.to_dicts())
    if isinstance(found, dict):
        return isinstance(stated, dict) and all(_same(value, stated.get(key)) for key, value in found.items())
    if isinstance(found, list | tuple | np.ndarray):
        return np.ndim(stated) > 0 and len(found) == len(stated) and all(map(_same, found, stated))
    if isinstance(found, float) and isinstance(stated, float | int):
        return math.isclose(found, stated, rel_tol=1e-7, abs_tol=1e-300)
    return bool(found == stated)


def _breaking(c: Certificate, evidence: MeasuredEvidence) -> tuple[dict[str, tuple[str, str]], int]:
    """For each run that breaks the claim, its log's name and how; and how many put it to the test."""
    broken, tested, runs = {}, 0, evidence.from_rest
    if c.starts == "free":
        # A motion that never shrinks would be dropped whole, as a driven start.
        pairs = zip(evidence.ring_downs, evidence.from_rest, strict=False)
        runs = [free if free.t[-1] >= _LEAST_WINDOWS * (c.window or 0) else whole for free, whole in pairs]
        broken = {
            f"run {name}": (name, f"does not die down for good: it is moving again at {t:.6g} s")
            for name, t in evidence.restarts
        }
    for run in runs:
        if (start := _first_certified(c, evidence, run)) is not None:
            due, band = (max(entry[key] for entry in c.settling or ()) for key in ("time", "band"))
            arrived = np.abs(run.tail[:, 0]).max() <= band and (run.ending == "rest" or not run.target_is_own)
            tested += bool(arrived or run.t[-1] - run.t[start] >= due)
            if (how := _breach(c, evidence, run, start)) is not None:
                what = f"step from {run.origin:.6g} to {run.level:.6g}" if c.steps else "run"
                broken[f"{what} at {run.began:.6g} s of {run.name}"] = (run.name, how)
    return broken, tested


def _first_certified(c: Certificate, evidence: MeasuredEvidence, run: Response) -> int | None:
    """The row from which the claim speaks of the run."""
    order = [evidence.signals.index(state) if state in evidence.signals else 0 for state in c.states]
    if c.steps:
        room = SAME * (c.steps["high"] - c.steps["low"])
        levels = (
            c.steps["low"] - room
            <= min(run.origin, run.level)
            <= max(run.origin, run.level)
            <= c.steps["high"] + room
        )
        return (
            0
            if run.from_rest and levels and -c.steps["down"] - room <= run.size <= c.steps["up"] + room
            else None
        )
    if c.starts == "rest":
        start = np.where(c.low == c.high, c.low, run.first[order])
        return 0 if run.from_rest and not np.isnan(covered_sizes(c, start)) else None
    cells = c.cells.filter(c.cells["status"] != "failed")
    centre, half = cells["center"].to_numpy(), cells["half_width"].to_numpy()
    y = run.y[:, order]
    inside = (((centre - half).min(axis=0) <= y) & (y <= (centre + half).max(axis=0))).all(axis=1)
    left = np.r_[run.t[~inside], run.t[-1]]  # the next time at which it is outside, or the end
    stays = inside & (left[np.searchsorted(left, run.t).clip(max=len(left) - 1)] - run.t >= (c.window or 0))
    return int(stays.argmax()) if stays.any() else None


def _breach(c: Certificate, evidence: MeasuredEvidence, run: Response, start: int) -> str | None:
    t = run.t[start:] - run.t[start]
    for entry in c.settling or ():
        k = evidence.signals.index(entry["signal"]) if entry["signal"] in evidence.signals else 0
        error: Array = run.error[start:, k]
        # A fast oscillation passes for noise, and must not excuse itself.
        room = min(slack(run)[k] - run.bias[k], entry["band"])
        if run.target_is_own and run.ending != "rest" and t[-1] < 2 * entry["time"]:
            # Cut short, it shows no final value to be measured from, but only how far it still moves.
            error, beyond = run.left_at_least()[start:, k], np.zeros(len(t), bool)
            outside = 2 * (error - room) > entry["high"] - entry["low"]
        else:
            room += run.bias[k]
            value = error + entry["rest"]
            outside = (value < entry["low"] - room) | (value > entry["high"] + room)
            passed = -np.sign(run.first[k] - run.target[k]) * error * (run.span > entry["band"])
            beyond = passed > (c.steps["overrun"] if c.steps else math.inf) + room
        late = (t >= entry["time"]) & (np.abs(error) > entry["band"] + room)
        for wrong, what in (
            (late, "outside the band"),
            (outside, "outside its range"),
            (beyond, "too far past its target"),
        ):
            if wrong.any():
                row = int(np.where(wrong, np.abs(error), -1).argmax())
                return f"has {entry['signal']} {what} after {t[row]:.4g} s, {abs(error[row]):.3g} off"
    return None
