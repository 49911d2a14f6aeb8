"""Time and memory as the logs grow."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import flags, if_certified, table

TITLE = "Large logs"

_CLAIM = {"radius": 1.5, "eps": 0.1, "alpha": 0.25, "tau": 6}
# Runs and samples per run. Logs grow by more runs, or by a faster sensor.
_SHAPES = ((1000, 1000), (10_000, 1000), (1000, 10_000))


def measure(quick: bool) -> list[Record]:
    results = []
    for runs, samples in ((400, 250),) if quick else _SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            log = str(Path(folder) / "log.parquet")
            isolated("large_logs.write", path=log, runs=runs, samples=samples)
            results.append(
                {"runs": runs, "samples": samples} | isolated("large_logs.certify", path=log, **_CLAIM)
            )
    return results


def render(results: list[Record]) -> str:
    header = ["samples", "runs", "verdict", "rate", "seconds", "times the first row", "peak MB"]
    rows = (
        [
            f"{row['runs'] * row['samples']:,}",
            f"{row['runs']:,}",
            row["verdict"],
            if_certified(row, "alpha"),
            f"{row['seconds']:.1f}",
            f"{row['seconds'] / results[0]['seconds']:.1f}",
            row["megabytes"],
        ]
        for row in results
    )
    return f"""\
`certify` on one Parquet file of noisy 9 s runs of the pendulum, with {flags(_CLAIM)}.
The seconds include importing the libraries and reading the file. The goals for 10 million samples are 90 s,
3 GB, and 12 times the seconds of 1 million.

{table(header, rows)}"""
