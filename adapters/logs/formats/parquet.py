"""The Parquet format."""

from __future__ import annotations

from pathlib import Path

import polars as pl

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.nested import flat_table
from trajcert.adapters.logs.table import Table
from trajcert.core.rollouts import Source


def read_parquet(path: Path, source: Source, reading: Reading) -> Table:
    return flat_table(Table(parquet_frame(path), source), reading)


def parquet_frame(path: Path) -> pl.DataFrame:
    # Given a name, polars would look in it for patterns and partitions.
    with path.open("rb") as file:
        return pl.read_parquet(file)
