"""The size of a report, and the time to draw it."""

from __future__ import annotations

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import table

TITLE = "Reports"


def measure(quick: bool) -> list[Record]:
    cells = 10**4 if quick else 10**6
    return [{"states": states} | isolated("outputs.report", states=states, cells=cells) for states in (2, 3)]


def render(results: list[Record]) -> str:
    rows = (
        [
            row["states"],
            f"{row['cells']:,}",
            row["figures"],
            f"{row['seconds']:.1f}",
            f"{row['bytes'] / 1e6:.1f}",
        ]
        for row in results
    )
    return f"""\
`report.html` of a certificate from logs, with its cells replaced by a grid of random rates and statuses,
which compresses badly. The seconds include importing matplotlib. The goals are 3 s and 5 MB.

{table(["states", "cells", "figures", "seconds", "MB"], rows)}"""
