"""Distance from the equilibrium against time: runs under the envelope, and the run that refutes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.text import at_least, at_most
from trajcert.report.figures.runs import distance, draw_curves, refuting_run, run_kind, sample_runs
from trajcert.report.figures.sheet import (
    BLUE,
    GREY,
    INK,
    PALE,
    VERMILION,
    Picture,
    label,
    logarithmic,
    new_sheet,
)

_DISTANCE, _SINCE = "distance to the equilibrium", "time since first certified [s]"


def envelope(certificate: Certificate) -> Picture | None:
    c, runs = certificate, sample_runs(certificate)
    if not runs:
        return None
    curves = [
        np.c_[run.t[k:] - run.t[k], distance(c, run.x[k:])]
        for run in runs
        if (k := run.certified_from) is not None
    ]
    if not curves or c.alpha is None or c.overshoot is None or c.precision is None:
        return _without_envelope(c, [np.c_[run.t - run.t[0], distance(c, run.x)] for run in runs])
    alpha, overshoot, precision, sheet = c.alpha, c.overshoot, c.precision, new_sheet()

    def decay(t: Array) -> Array:
        return np.asarray(overshoot * np.exp(-alpha * t))

    absolute, relative = sheet.panels(2, 2.6, legend=3)
    t = np.linspace(0, max(curve[-1, 0] for curve in curves) or c.tau, 200)
    bound = np.maximum(precision, decay(t) * max(curve[0, 1] for curve in curves))
    _draw_runs(absolute, curves, min(c.eps, precision) / 5, bound[0])
    (limit,) = absolute.plot(t, bound, color=INK, linewidth=2, label="certified envelope")
    floor = absolute.axhline(precision, color=INK, linewidth=1, linestyle=":", label="precision")
    label(absolute, _SINCE, _DISTANCE, "under the bound for the farthest start")

    # Once its own bound has reached the precision, a run is no longer held to the decay.
    shares = [curve[decay(curve[:, 0]) * curve[0, 1] > precision] / (1, curve[0, 1]) for curve in curves]
    t = np.linspace(0, max((share[-1, 0] for share in shares if len(share)), default=0) or c.tau, 200)
    _draw_runs(relative, shares, max(float(decay(t[-1])), 1e-12) / 20, overshoot)
    relative.plot(t, decay(t), color=INK, linewidth=2)
    label(relative, _SINCE, "distance ÷ starting distance", "each relative to its own start")
    sheet.key([Line2D([], [], color=BLUE, linewidth=1, label=run_kind(c)), limit, floor])
    return Picture(
        sheet,
        "Runs under the certified envelope",
        f"The distances of {len(curves)} {run_kind(c)} against time, with the envelope that starts at "
        f"{at_most(overshoot)} times the first distance and decays at {at_least(alpha)} per second.",
        "Each run is drawn from its first sample in the certified set, and should stay below the thick "
        "line; the gap is the certificate's margin. On the right, a run ends where its own bound reaches "
        "the precision. The scale is logarithmic, so a steady decay is a straight line."
        + " Logged samples include sensor noise."
        * bool(c.logged),
    )


def _without_envelope(c: Certificate, curves: Sequence[Array]) -> Picture:
    sheet = new_sheet()
    (panel,) = sheet.panels(1, 2.4, legend=2)
    smallest = min(np.nanmin(curve[:, 1]) for curve in curves)
    _draw_runs(panel, curves, max(min(c.eps, smallest) / 2, c.eps / 20), c.eps)
    ball = panel.axhline(c.eps, color=INK, linewidth=1.1, linestyle="--", label="eps")
    label(panel, "time in the run [s]", _DISTANCE)
    sheet.key([Line2D([], [], color=BLUE, linewidth=1, label=run_kind(c)), ball])
    return Picture(
        sheet,
        "How the runs approach the equilibrium",
        f"The distances of {len(curves)} {run_kind(c)} against time, with eps = {c.eps:.4g}.",
        "There is no envelope to draw, as none of these runs enters a certified set. A run that settles "
        "falls to the dashed line. The scale is logarithmic, so a steady decay is a straight line.",
    )


def _draw_runs(panel: Axes, curves: Sequence[Array], low: float, high: float) -> None:
    draw_curves(panel, curves, color=BLUE, linewidth=0.6, alpha=0.6)
    logarithmic(panel, low, 1.5 * max([high, *(np.nanmax(curve[:, 1]) for curve in curves if len(curve))]))
    panel.margins(x=0)


def refutation(certificate: Certificate) -> Picture | None:
    c, run, record = certificate, refuting_run(certificate), certificate.refutation
    if run is None or record is None or "signal" in record:
        return None
    start, begin, end = record["start_time"], record["from_time"], record["to_time"]
    sheet, alpha = new_sheet(), c.settings.get("alpha") or 0
    (panel,) = sheet.panels(1, 2.4, legend=4)
    shown = (run.t >= start - c.tau / 2) & (run.t <= end + c.tau / 2)
    t, first = np.linspace(start, end, 100), float(distance(c, np.array(record["state"])))
    needed = first * np.exp(-alpha * (t - start))
    seen = distance(c, run.x[shown])
    key = [
        *panel.plot(run.t[shown], seen, color=VERMILION, linewidth=2, label="refuting run"),
        *panel.plot(start, first, "o", color=VERMILION, markersize=7, label="start that breaks the claim"),
        *panel.plot(t, needed, color=INK, linewidth=1.2, linestyle="--", label="where a return must reach"),
        panel.axvspan(begin, end, facecolor=PALE, edgecolor=GREY, alpha=0.5, label="no return"),
    ]
    lowest = max(needed[-1], np.nanmin(seen, initial=first) / 100)
    logarithmic(panel, lowest / 2, 2 * np.nanmax(seen, initial=first))
    label(panel, "time [s]", _DISTANCE)
    sheet.key(key)
    return Picture(
        sheet,
        "The run that contradicts the claim",
        f"The distance of the run {run.name} against time, with no return from {begin:.6g} s to {end:.6g} s.",
        f"The claim asks a run to come down to the dashed line at least once in every tau = {c.tau:.4g} s. "
        f"The run {run.name} stays above it throughout the shaded stretch.",
    )
