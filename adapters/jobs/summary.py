"""The table of a batch, and the files that hold it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import polars as pl

from trajcert.adapters.folder import replace_files
from trajcert.adapters.jobs.junit import junit_xml
from trajcert.adapters.jobs.layout import INDEX, JUNIT, SUMMARY, SUMMARY_CSV
from trajcert.adapters.spreadsheet import to_csv
from trajcert.core.job import Done, is_number, outcome, reason_text, swept_keys, value_text

_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("job", "outcome", "verdict", "expected", "task"), pl.String),
    **dict.fromkeys(("alpha", "overshoot", "precision", "coverage"), pl.Float64),
    **dict.fromkeys(("logged", "simulated"), pl.Int64),
    "seconds": pl.Float64,
    "reused": pl.Boolean,
    **dict.fromkeys(("folder", "reason"), pl.String),
}


def summary_table(done: Done) -> pl.DataFrame:
    rows = [
        vars(result)
        | {
            "job": job.name,
            "outcome": outcome(job, result),
            "expected": " or ".join(job.expect),
            "task": job.task,
            "folder": job.folder if result.verdict else None,
            "reason": reason_text(result),
        }
        for job, result in done
    ]
    table = pl.DataFrame([[row[name] for name in _COLUMNS] for row in rows], _COLUMNS, orient="row")
    return table.with_columns(
        _swept(key, [job.swept.get(key) for job, _ in done]) for key in swept_keys(done)
    )


def _swept(key: str, values: list[Any]) -> pl.Series:
    if all(value is None or is_number(value) for value in values):
        return pl.Series(f"sweep.{key}", [None if v is None else float(v) for v in values], pl.Float64)
    return pl.Series(f"sweep.{key}", [None if v is None else value_text(v) for v in values], pl.String)


def save_summary(folder: Path, title: str, done: Done, table: pl.DataFrame, page: str) -> None:
    replace_files(
        folder,
        {
            INDEX: lambda file: file.write(page.encode()),
            SUMMARY: table.write_parquet,
            SUMMARY_CSV: lambda file: file.write(to_csv(table)),
            JUNIT: lambda file: file.write(junit_xml(title, done)),
        },
    )
