"""What the logged runs did, in the usual figures of a step response. None of it is certified."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.signals import remaining

# As in `stepinfo`: settled means within this share of the whole change from the final value.
_SETTLED = 0.02
_POINTS = 400  # that a fit of the rate looks at


def step_figures(t: Array, y: Array, first: float, final: float) -> tuple[float | None, float | None]:
    """The settling time and the overshoot in percent. The time is None if the run ends unsettled."""
    if final == first:
        return None, None
    progress = (y - first) / (final - first)
    settled = int(np.count_nonzero(remaining(np.abs(progress - 1)) >= _SETTLED))
    # A ripple wider than 2% may happen to be inside for the last few samples.
    time = float(t[settled]) if settled < 0.95 * len(t) else None
    return time, 100 * max(float(progress.max()) - 1, 0.0)


def _rate(run: Response, final: float) -> float | None:
    """The slope of the logarithm of the distance that is left, between the start and the ripple."""
    if run.ending == "moving" and run.period is None:
        return _rate_towards_unknown_end(run)
    left = remaining(np.abs(run.y[:, 0] - final))
    floor = max(0.02 * left[0], 2 * np.abs(run.tail[:, 0] + run.target[0] - final).max() * (not run.unrest))
    usable = left > max(floor, run.least / 4)
    rows = np.flatnonzero(usable & np.r_[left[:-1] > left[1:], False])
    rows = rows[:: 1 + len(rows) // _POINTS]
    if len(rows) < 2:
        return None
    return -float(np.polyfit(run.t[rows], np.log(left[rows]), 1)[0])


def _rate_towards_unknown_end(run: Response) -> float | None:
    """The best exponential through the last three quarters, where a delay no longer shows."""
    rows = np.arange(len(run.t) // 4, len(run.t), 1 + len(run.t) // _POINTS)
    t, y = run.t[rows] - run.t[rows[0]], run.y[rows, 0] - run.y[rows, 0].mean()
    rates = np.geomspace(0.1, 30, 300) / t[-1]
    shapes = np.exp(-rates[:, None] * t)
    shapes -= shapes.mean(axis=1, keepdims=True)
    best = int((np.abs(shapes @ y) / np.linalg.norm(shapes, axis=1)).argmax())
    return float(rates[best]) if best else None  # the slowest is a straight line


def _row(run: Response, stepped: bool) -> dict[str, Any]:
    swinging = run.period is not None and run.unrest > 0 and not stepped
    final = float(run.target[0] + (0 if swinging else run.offset[0]))
    # A step's own clock starts a sample early, to be safe; `stepinfo` counts from the step's first sample.
    time, overshoot = step_figures(run.t - run.t[0], run.y[:, 0], float(run.first[0]), final)
    known = run.ending != "astray" and run.span > run.least / 2
    return {
        "run": run.name,
        "start_time": run.began,
        "from": run.origin if stepped else float(run.first[0]),
        "to": run.level if stepped else float(run.target[0]),
        "final": final,
        "settling_time": time if known and run.ending == "rest" else None,
        "overshoot_percent": overshoot if known and (run.ending == "rest" or swinging) else None,
        "rate": _rate(run, final) if known else None,
        "ending": run.ending,
    }


def observe(signal: str, runs: Sequence[Response], stepped: bool) -> dict[str, Any]:
    """The `observed` of a certificate: the median rate, and the worst settling time and overshoot."""
    rows = [_row(run, stepped) for run in runs]

    def over_all(key: str, combine: Any) -> float | None:
        values = [row[key] for row in rows if row[key] is not None]
        return float(combine(values)) if values else None

    complete = [row for row in rows if row["ending"] == "rest"] or rows
    return {
        "signal": signal,
        "rate": over_all("rate", np.median),
        "final": complete[-1]["final"] if complete else None,
        "settling_time": over_all("settling_time", max),
        "overshoot_percent": over_all("overshoot_percent", max),
        "runs": rows,
    }
