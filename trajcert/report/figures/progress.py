"""How the result grew: by round of the search, and by batch of simulated runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_least, counted
from trajcert.report.figures.sheet import BLUE, Picture, Sheet, counting, label, new_sheet

_MOST_MARKERS = 60


def progress(certificate: Certificate) -> Picture | None:
    if not (rounds := certificate.exhibits.get("rounds")):
        return None
    last = rounds[-1]
    extent = (
        f"{counted(len(rounds), 'round')} and {last['seconds']:.3g} s, with {counted(last['cells'], 'cell')}"
    )
    return Picture(
        _growth(rounds, range(1, len(rounds) + 1), "round"),
        "Progress of the search",
        f"Coverage and rate by round, ending at {at_least(100 * last['coverage'])}% of the box.",
        f"Each round tests cells and splits those that fail. The last search ended after {extent}. "
        "If the share levels off below 100%, more rounds would add little.",
    )


def batches(certificate: Certificate) -> Picture | None:
    if not (steps := certificate.exhibits.get("batches")):
        return None
    runs = [step["runs"] for step in steps]
    return Picture(
        _growth(steps, runs, "runs so far"),
        "Progress with the simulator",
        f"Coverage and rate against the number of runs, up to {runs[-1]:,}.",
        "Each point is a search on all the runs until then. Where the curves flatten, more runs add little.",
    )


def _growth(steps: Sequence[dict[str, Any]], across: Sequence[int], name: str) -> Sheet:
    sheet = new_sheet()
    coverage, rate = (np.array([step[key] for step in steps], float) for key in ("coverage", "alpha"))
    rate[coverage == 0] = np.nan  # the rate aimed at, which no cell has reached
    curves = [(100 * coverage, "share of the box [%]", 100.0)]
    if (rate > 0).any():
        curves.append((rate, "rate [1/s]", float(rate[np.isfinite(rate)].max())))
    marker = "o" if len(steps) <= _MOST_MARKERS else ""
    for panel, (values, title, top) in zip(sheet.panels(len(curves), 1.7), curves, strict=True):
        panel.plot(across, values, color=BLUE, linewidth=1.5, marker=marker, markersize=3.5)
        panel.set_ylim(-0.04 * top, 1.08 * top)
        counting(panel)
        label(panel, name, title)
    return sheet
