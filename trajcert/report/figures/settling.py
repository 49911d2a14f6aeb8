"""Each state against time, inside its certified range and band."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.queries import covered_sizes
from trajcert.core.text import at_most
from trajcert.report.figures.runs import draw_curves, refuting_run, run_kind, sample_runs
from trajcert.report.figures.sheet import BLUE, INK, PALE, VERMILION, Picture, label, new_sheet, state_label

_MOST_STATES = 3
# The picture goes on for this many times the settling time, and the close-up spans this many bands.
_SHOWN, _CLOSE_UP = 1.4, 4
# A run is drawn from a sample within this share of a flat state's span of a thin box.
_ON_SIDE = 0.01
_SINCE = "time since the start [s]"


def _from_the_box(c: Certificate) -> list[tuple[Array, Array]]:
    """The times and states of each sample run, from its first certified start in the box."""
    # A noisy sample is never exactly on a side of no width.
    found, room = [], _ON_SIDE * np.array(c.spans or 0) * (c.low == c.high)
    for run in sample_runs(c):
        starts = ((c.low - room <= run.x) & (run.x <= c.high + room)).all(axis=1)
        if not (c.task == "certify" and c.verdict == "certified"):
            starts &= np.isfinite(covered_sizes(c, run.x))
        if starts.any():
            first = int(starts.argmax())
            found.append((run.t[first:] - run.t[first], run.x[first:]))
    return found


def _draw_promise(panel: Axes, entry: dict[str, Any], end: float) -> None:
    t = [0, entry["time"], entry["time"], end]
    low = [entry["low"]] * 2 + [entry["rest"] - entry["band"]] * 2
    high = [entry["high"]] * 2 + [entry["rest"] + entry["band"]] * 2
    panel.fill_between(t, low, high, facecolor=PALE, edgecolor=INK, linewidth=1)
    panel.set_xlim(0, end)


def settling(certificate: Certificate) -> Picture | None:
    c = certificate
    if not c.settling:
        return None
    slowest = sorted(range(1, len(c.settling)), key=lambda state: -(c.settling or ())[state]["time"])
    states = [0, 0, *sorted(slowest[: _MOST_STATES - 1])]
    runs, sheet, entries = _from_the_box(c), new_sheet(), [c.settling[state] for state in states[1:]]
    end = _SHOWN * max(entry["time"] for entry in entries) or c.tau
    panels = sheet.panels(len(states), 2.2, legend=2)
    for k, (panel, state) in enumerate(zip(panels, states, strict=True)):
        entry = c.settling[state]
        _draw_promise(panel, entry, end)
        curves = [np.c_[t, x[:, state]][: np.searchsorted(t, end) + 1] for t, x in runs]
        draw_curves(panel, curves, color=BLUE, linewidth=0.6, alpha=0.6)
        title = f"±{at_most(entry['band'])} from {at_most(entry['time'])} s on"
        label(panel, _SINCE, state_label(c, state), "close-up of the band" if k == 1 else title)
    panels[1].set_ylim(*(entries[0]["rest"] + _CLOSE_UP * entries[0]["band"] * np.array([-1, 1])))
    key = [
        Patch(facecolor=PALE, edgecolor=INK, label="certified"),
        Line2D([], [], color=BLUE, label=run_kind(c)),
    ]
    sheet.key(key if runs else key[:1])
    return Picture(
        sheet,
        "When the states settle",
        f"The range and band of {len(entries)} states against time, with {len(runs)} {run_kind(c)}.",
        "Every run from a certified start in the box stays in the grey area: within the range at all times, "
        "and within the band from the settling time on."
        + " Logged samples include sensor noise." * bool(c.logged)
        + " The first state and the slowest of the others are shown." * (len(entries) < len(c.settling)),
    )


def late_run(certificate: Certificate) -> Picture | None:
    c, run, record = certificate, refuting_run(certificate), certificate.refutation or {}
    if run is None or "signal" not in record:
        return None
    state, sheet = c.states.index(record["signal"]), new_sheet()
    (panel,) = sheet.panels(1, 2.4, legend=2)
    t, rest, band = run.t - record["start_time"], c.equilibrium[state], record["band"]
    within, seen = (record[key] - record["start_time"] for key in ("from_time", "to_time"))
    end = min(t[-1], _SHOWN * seen)
    shown = (t >= 0) & (t <= end)
    key = [
        *panel.plot(t[shown], run.x[shown, state], color=VERMILION, linewidth=2, label="refuting run"),
        panel.fill_between(
            [within, max(end, _SHOWN * within)],
            rest - band,
            rest + band,
            facecolor=PALE,
            edgecolor=INK,
            label="asked for",
        ),
    ]
    label(panel, _SINCE, state_label(c, state))
    sheet.key(key)
    return Picture(
        sheet,
        "The run that settles too late",
        f"{record['signal']} in the run {run.name} against time; it is outside the band after {seen:.3g} s.",
        f"Every run should be in the grey band from {within:g} s on. This one is outside it after "
        f"{seen:.3g} s.",
    )
