"""What a batch writes to its output folder."""

from __future__ import annotations

from pathlib import Path

from trajcert.core.job import JOBS

INDEX = "index.html"
SUMMARY = "summary.parquet"
SUMMARY_CSV = "summary.csv"
JUNIT = "junit.xml"

BATCH_FILES = (INDEX, SUMMARY, SUMMARY_CSV, JUNIT)


def is_output(path: Path, out: Path) -> bool:
    """A glob or a folder of logs may take in the output folder, whose tables are no logs."""
    path, out = path.resolve(), out.resolve()
    return any(path.is_relative_to(out / name) for name in (JOBS, *BATCH_FILES))
