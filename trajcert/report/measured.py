"""A certificate from measured returns, in the signal's own name and units."""

from __future__ import annotations

from typing import Any

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_least, at_most, counted
from trajcert.report.observed import quantity
from trajcert.report.settling import band_of, between, settles


def measured_words(c: Certificate) -> tuple[str, list[str], list[str]]:
    """The headline after the verdict, the guarantee, and the terms."""
    kind = "step" if c.steps else "release" if c.starts == "rest" else "ring-down"
    if not c.settling or c.alpha is None:
        return (
            "a run contradicts the claim as asked" if c.verdict == "refuted" else "nothing is certified",
            [],
            [],
        )
    based = f"Based on {counted(len((c.calibration or {})['witnesses']), kind)}."
    reaches = c.cells.filter(status="certified")
    low, high = ((reaches["center"].to_numpy() + sign * reaches["half_width"].to_numpy()) for sign in (-1, 1))
    covered = int((high.max(axis=0) > low.min(axis=0)).argmax())
    first, others = c.settling[covered], [entry for k, entry in enumerate(c.settling) if k != covered]
    if c.steps:
        claim = _of_steps(c, c.steps, first)
    else:
        low, high = low.min(axis=0), high.max(axis=0)
        if c.starts == "free":  # the innermost amplitudes have no cell of their own
            low, high = low.clip(max=first["rest"] - c.eps), high.clip(min=first["rest"] + c.eps)
        claim = _of_free_motion(
            c, first, between(c, first["signal"], low[covered], high[covered], inward=True)
        )
    partly = "" if c.verdict == "certified" else "only this much is certified. "
    more = [f"From the same starts, {entry['signal']} {settles(c, entry)}." for entry in others]
    return f"{partly}{claim} {based}", more, _terms(c, first["signal"])


def _of_steps(c: Certificate, steps: dict[str, Any], entry: dict[str, Any]) -> str:
    up, down = (at_least(steps[side] * (1 + 1e-9)) for side in ("up", "down"))
    sizes = f"±{up}" if up == down else " or ".join([f"+{up}"] * (up != "0") + [f"-{down}"] * (down != "0"))
    levels = between(c, steps["column"], steps["low"], steps["high"], inward=True)
    target = "it" if steps["kind"] == "setpoint" else "its final value"
    overrun = quantity(c, entry["signal"], at_most(steps["overrun"]))
    return (
        f"After any step of {steps['column']} up to {sizes}, from rest and {levels}, {entry['signal']} is "
        f"within {band_of(c, entry)} of {target} from {at_most(entry['time'])} s on, and never passes it by "
        f"more than {overrun}."
    )


def _of_free_motion(c: Certificate, entry: dict[str, Any], starts: str) -> str:
    if c.starts == "rest":
        return f"Released from rest anywhere {starts}, {entry['signal']} {settles(c, entry)}."
    return (
        f"Once {entry['signal']} moves freely, as in the logs, and has kept {starts} for "
        f"{at_most(c.window or 0)} s, it {settles(c, entry)}."
    )


def _terms(c: Certificate, signal: str) -> list[str]:
    start = "its first value" if c.starts == "free" else "the largest certified start"
    return [
        (
            f"The size of a motion is the largest error of {signal} over the last {c.window:.3g} s. It stays "
            f"within {at_most(c.overshoot or 0)} × exp(-{at_least(c.alpha or 0)} t) times {start}, or within "
            f"{at_most(c.precision or 0)} if that is more."
        ),
        (
            f"No decay is asked for below the size eps = {c.eps:.3g}. Above it, a motion has tau = "
            f"{c.tau:.3g} s to shrink."
        ),
    ]


def requested_runs(c: Certificate) -> list[str]:
    if c.requests is None:
        return []
    if c.steps:
        return [
            f"Step {c.steps['column']} from {row['from']:.6g} to {row['to']:.6g}, and hold it for "
            f"{row['duration']:g} s."
            for row in c.requests.iter_rows(named=True)
        ]
    return [
        f"Let go at {', '.join(f'{name} = {row[name]:.5g}' for name in c.states)}, and log "
        f"{row['duration']:g} s."
        for row in c.requests.iter_rows(named=True)
    ]
