"""The Parquet format."""

from __future__ import annotations

import os
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from trajcert.adapters.logs.formats.arrow import arrow_frame, arrow_units, in_utc
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.nested import flat_table
from trajcert.adapters.logs.table import Table
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source

_MARK = b"PAR1"  # a file's first bytes and its last


def read_parquet(path: Path, source: Source, reading: Reading) -> Table:
    frame, units = parquet_frame(path)
    return flat_table(Table(frame, source, units=units), reading)


def parquet_frame(path: Path) -> tuple[pl.DataFrame, dict[str, str]]:
    """The file's columns, and the units that it states for them."""
    # Given a name, polars would look in it for patterns and partitions.
    with path.open("rb") as file:
        if file.read(len(_MARK)) == _MARK:
            file.seek(-len(_MARK), os.SEEK_END)
            if file.read() != _MARK:
                raise InputError(
                    f"{path}: is cut short: it lacks the mark that ends a Parquet file. "
                    "Copy it again, or let its writer finish."
                )
        schema = pq.read_schema(file)
        file.seek(0)
        frame = (
            pl.read_parquet(file) if in_utc(schema) == schema else arrow_frame(pq.ParquetFile(file).read())
        )
    return frame, arrow_units(schema)
