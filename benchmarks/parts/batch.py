"""The time of a batch on one worker and on two."""

from __future__ import annotations

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import table

TITLE = "Batches"


def measure(quick: bool) -> list[Record]:
    counts = (2,) if quick else (1, 2)
    return [{"workers": workers} | isolated("outputs.batch", workers=workers) for workers in counts]


def render(results: list[Record]) -> str:
    rows = (
        [
            row["workers"],
            row["jobs"],
            f"{row['seconds']:.1f}",
            f"{row['seconds'] / results[0]['seconds']:.2f}",
        ]
        for row in results
    )
    return f"""\
The whole command `trajcert batch sample_data/jobs.toml --workers N` into an empty folder. Each worker has one
thread. The goal for two workers is 0.65 of the time of one.

{table(["workers", "jobs", "seconds", "times the first row"], rows)}"""
