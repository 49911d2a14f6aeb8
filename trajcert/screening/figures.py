"""The pictures of a screen."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from trajcert.adapters.simulators.archive import RUN, TIME
from trajcert.core.arrays import Array
from trajcert.report.figures.runs import draw_curves
from trajcert.report.figures.sheet import BLUE, GREY, INK, ORANGE, VERMILION, Picture, label, new_sheet, short
from trajcert.screening.result import Screening
from trajcert.screening.summary import binding_first

_PANELS = 6
_MOST_DOTS, _MOST_POINTS = 1000, 400  # of each kind of start, and of each curve
_VIEW = 10  # half-widths of the box: a run that escapes must not flatten the others

_OTHER: dict[str, Any] = {"color": GREY, "linewidth": 0.5, "alpha": 0.6}
_WORST: dict[str, Any] = {"color": VERMILION, "linewidth": 1.8}
_BAND: dict[str, Any] = {"facecolor": BLUE, "alpha": 0.2, "linewidth": 0}
_DUE: dict[str, Any] = {"color": INK, "linewidth": 1, "linestyle": "--"}


def worst_run(s: Screening) -> Picture:
    sheet, signals = new_sheet(), binding_first(s)[:_PANELS]
    panels = sheet.panels(len(signals), 2.6 if len(signals) < 3 else 1.9, legend=4)
    others = [run.gather_every(1 + run.height // _MOST_POINTS) for run in s.some_runs.partition_by(RUN)]
    for panel, signal in zip(panels, signals, strict=True):
        name, rest, band = signal["signal"], signal["rest"], signal["band"]
        panel.axhspan(rest - band, rest + band, **_BAND)
        draw_curves(panel, [np.c_[run[TIME], run[name]] for run in others], **_OTHER)
        panel.plot(s.worst_run[TIME], s.worst_run[name], **_WORST)
        panel.axvline(s.within, **_DUE)
        side = [s.box[end][s.states.index(name)] for end in ("low", "high")]
        if reach := _VIEW * (side[1] - side[0]) / 2:
            low, high = panel.get_ylim()
            panel.set_ylim(max(low, min(side[0], rest) - reach), min(high, max(side[1], rest) + reach))
        panel.set_xlim(0, s.duration)
        label(panel, "time [s]", short(name))
    sheet.key(
        [
            Line2D([], [], label="the worst run", **_WORST),
            Line2D([], [], label=f"{len(others)} of the random runs", **_OTHER),
            Patch(label="band", **_BAND),
            Line2D([], [], label="time allowed", **_DUE),
        ]
    )
    which = " The states that settle worst are shown." if len(signals) < len(s.states) else ""
    return Picture(
        sheet,
        "The worst run",
        f"The worst run against time, for {', '.join(signal['signal'] for signal in signals)}.",
        f"To count as settled, a run must stay in the band to the right of the dashed line.{which}",
    )


def starts(s: Screening) -> Picture:
    sheet = new_sheet()
    times, places = sheet.panels(2, 2.8, legend=5)
    _draw_times(times, s)
    points, settled = s.table["start"].to_numpy(), (s.table["status"] == "settled").to_numpy()
    random, axes = np.arange(len(points)) < s.runs, _telling_states(s)
    names = [short(s.states[k]) for k in axes]
    points = points[:, axes]
    if len(axes) == 1:
        points, names = (
            np.c_[points, s.table["settling_time"].fill_null(s.duration)],
            [*names, "settles after [s]"],
        )
    kinds = {
        "random start that settles": (random & settled, ".", BLUE),
        "random start that does not": (random & ~settled, "x", VERMILION),
        "start of the search that settles": (~random & settled, "+", GREY),
        "start of the search that does not": (~random & ~settled, "+", ORANGE),
    }
    key = [
        places.plot(*points[rows][:_MOST_DOTS].T, mark, color=colour, markersize=4, label=name)[0]
        for name, (rows, mark, colour) in kinds.items()
        if rows.any()
    ]
    worst = points[(s.table["start"].to_numpy() == s.worst["start"]).all(axis=1).argmax()]
    key += places.plot(*worst, "o", color=INK, fillstyle="none", markersize=11, label="the worst start")
    label(places, names[0], names[1])
    sheet.key(key)
    which = ", along the two states that bear most on settling" if len(s.states) > 2 else ""
    return Picture(
        sheet,
        "How soon the runs settle, and from where",
        "The share of random runs that have settled against time, and the starts over "
        f"{' and '.join(names)}.",
        f"Left: the share of the random runs that are in the band for good by each time; the dashed line is "
        f"the time allowed. Right: the starts{which}.",
    )


def _draw_times(panel: Axes, s: Screening) -> None:
    times = np.sort(s.table["settling_time"].head(s.runs).drop_nulls().to_numpy())
    grid = np.linspace(0, s.duration, _MOST_POINTS)
    panel.plot(grid, 100 * np.searchsorted(times, grid, side="right") / s.runs, color=BLUE, linewidth=1.8)
    panel.axvline(s.within, **_DUE)
    panel.set(xlim=(0, s.duration), ylim=(-2, 102))
    label(panel, "time [s]", "random runs settled [%]")


def _telling_states(s: Screening) -> list[int]:
    """The two states whose start, or its distance from the middle, goes most with settling late."""
    low, high = np.array(s.box["low"]), np.array(s.box["high"])
    wide = np.flatnonzero(high > low)
    unit: Array = (2 * s.table["start"].to_numpy()[: s.runs] - low - high)[:, wide] / (high - low)[wide]
    late = s.table["settling_time"].head(s.runs).fill_null(2 * s.duration).to_numpy()
    bearing = sum(((late - late.mean()) @ feature) ** 2 for feature in (unit, 2 * np.abs(unit)))
    return sorted(wide[np.argsort(-bearing, kind="stable")[:2]].tolist())
