"""Measured runs laid over each other, and their returns against the certified bound."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_most
from trajcert.report.figures.sheet import BLUE, GREY, INK, ORANGE, VERMILION, Picture, label, new_sheet, short


def _signal(c: Certificate) -> tuple[str, str]:
    name = (c.observed or {}).get("signal", c.states[0])
    return short(name), f" [{short(c.units[name])}]" if name in c.units else ""


def responses(certificate: Certificate) -> Picture | None:
    c = certificate
    if not (runs := c.exhibits.get("responses")):
        return None
    sheet, (name, unit), band = new_sheet(), _signal(c), c.exhibits["band"]
    (panel,) = sheet.panels(1, 3.0, legend=6)
    entry = next((entry for entry in c.settling or () if short(entry["signal"]) == name), None)
    kinds = {}
    key: list[Artist] = []
    for run in runs:
        colour, kind = (BLUE, "logged runs") if run["witness"] or not entry else (GREY, "not counted")
        colour, kind = (VERMILION, "fell or ran away") if run["ending"] == "astray" else (colour, kind)
        panel.plot(run["t"], run["error"], color=colour, linewidth=0.8, alpha=0.85)
        kinds[kind] = Line2D([], [], color=colour, linewidth=1, label=kind)
    end = max(run["t"][-1] for run in runs)
    if entry is not None:
        end = max(min(end, 2.5 * entry["time"]), 1.15 * entry["time"])
        t, bound = np.array([*c.exhibits["envelope"], [np.inf, band]]).T
        for side in (entry["low"], entry["high"]):
            wall = np.sign(side - entry["rest"]) * np.minimum(bound, abs(side - entry["rest"]))
            lines = panel.step(
                t.clip(max=end), wall, where="post", color=INK, linewidth=1.4, label="certified envelope"
            )
        key += [
            *lines,
            panel.axvline(entry["time"], color=INK, linestyle=":", label="certified settling time"),
        ]
    key.append(
        panel.axhspan(-band, band, color=ORANGE, alpha=0.25, linewidth=0, label=f"band ±{at_most(band)}")
    )
    target = "rest" if not c.steps else "the setpoint" if c.steps["kind"] == "setpoint" else "its final value"
    panel.set_xlim(0, end)
    label(panel, f"time since the {'step' if c.steps else 'start'} [s]", f"{name} less {target}{unit}")
    sheet.key([*kinds.values(), *key])
    reading = (
        "Every run from a certified start stays between the black lines, and in the band after the dotted "
        "one. The gap to the logged runs is the margin for scatter, which narrows as runs are added."
        if entry
        else "Nothing is certified, so there is no envelope. A run that settles ends in the band."
    )
    return Picture(
        sheet,
        "The runs, laid over each other",
        f"The error of {name} against time in {len(runs)} runs.",
        reading,
    )


def returns(certificate: Certificate) -> Picture | None:
    c = certificate
    if not c.exhibits.get("returns"):
        return None
    sheet, (name, unit) = new_sheet(), _signal(c)
    (panel,) = sheet.panels(1, 2.3, legend=3)
    start, returned = np.array(c.exhibits["returns"]).T
    low, high, bound = np.array(c.exhibits["shells"]).T
    key: list[Artist] = []
    if c.starts == "free":
        shown = (start >= low.min()) & (start <= high.max())
        start, returned, bound = start[shown], returned[shown] / start[shown], bound / high
        key.append(panel.axhline(1, color=VERMILION, linestyle="--", linewidth=1, label="no decay"))
        label(panel, f"amplitude of {name}{unit}", f"share left after {c.tau:.3g} s")
        reading = (
            "Each point is a moment of the logs: its amplitude, and the share of it that was left one "
            "horizon later."
        )
    else:
        panel.set_ylim(0, 1.15 * bound.max())
        across = f"step of {short(c.steps['column'])}" if c.steps else f"start of {name}, from rest{unit}"
        label(panel, across, f"error left{unit}")
        reading = (
            "Each point is a logged run: its size, and its largest error from the certified settling time on."
        )
    key += panel.plot(
        start, returned, "o", color=BLUE, markersize=2.5 if len(start) > 50 else 5, label="measured returns"
    )
    key.append(panel.hlines(bound, low, high, color=INK, linewidth=1.6, label="certified bound, by cell"))
    panel.plot(np.r_[low, high], np.r_[bound, bound], "|", color=INK, markersize=7)
    sheet.key(key)
    alt = f"{len(start)} measured returns below their bound in {len(low)} cells."
    return Picture(
        sheet,
        "The measured returns against their bound",
        alt,
        f"{reading} The black lines bound all starts in between.",
    )
