"""A batch in a few lines, for the terminal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from trajcert.adapters.jobs.layout import BATCH_FILES
from trajcert.core.text import Summary, counted

_MOST_LISTED = 10


def headline(outcomes: Iterable[str]) -> str:
    tally = Counter(outcomes)
    parts = [f"{tally['passed']:,} of {counted(tally.total(), 'job')} passed"]
    parts += [f"{tally['failed']:,} failed"] if tally["failed"] else []
    parts += [counted(tally["error"], "error")] if tally["error"] else []
    return ", ".join(parts)


def batch_summary(table: pl.DataFrame, out: Path) -> Summary:
    failed = [
        f"{row['job']}: {row['verdict']}, not {row['expected']}."
        for row in table.filter(outcome="failed").to_dicts()
    ]
    errors = [
        f"{row['job']}: {' '.join(row['reason'].split())}" for row in table.filter(outcome="error").to_dicts()
    ]
    reused = int(table["reused"].sum())
    return Summary(
        headline(table["outcome"]) + (f"; {reused:,} up to date and not run again." if reused else "."),
        {
            "Failed": _first(failed),
            "Errors": _first(errors),
            "Files": [str(out / name) for name in BATCH_FILES],
        },
    )


def _first(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return [*lines[:_MOST_LISTED], f"and {more:,} more."] if more > 0 else lines
