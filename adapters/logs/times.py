"""From a table's time column to seconds."""

from __future__ import annotations

import numpy as np
import polars as pl

from trajcert.adapters.logs.reading import SECONDS_PER_UNIT
from trajcert.adapters.logs.table import Table
from trajcert.arrays import Array


def read_seconds(table: Table, name: str, unit: str | None) -> tuple[Array, list[str]]:
    """The time of each row, and notes on how it was read."""
    column = table.frame.get_column(name)
    if isinstance(column.dtype, pl.Datetime | pl.Duration):
        unit, column = column.dtype.time_unit, column.to_physical()
    if not column.dtype.is_numeric():
        raise table.error(
            f"the time column {name!r} holds {column.dtype} values, such as {column.head(1).to_list()}. "
            "Store numbers, datetimes or durations there, or choose another column with --time."
        )
    missing = np.flatnonzero(~np.isfinite(column.cast(pl.Float64).to_numpy()))
    if len(missing):
        row = int(missing[0])
        raise table.error(
            f"row {row + 1} has {column[row]} in the time column {name!r}. Fill in or remove that row."
        )
    notes = []
    if column.dtype.is_integer():
        if unit is None:
            raise table.error(
                f"the time column {name!r} holds whole numbers, up to {column.max()!s}, in no stated unit. "
                f"Give --time-unit ({', '.join(SECONDS_PER_UNIT)}), or --dt if they count samples."
            )
        # Subtracting as integers keeps every digit of nanoseconds since 1970.
        column = column.cast(pl.Int128)
        if column.min() != 0:
            column = column - column.sort().head(1)
            notes.append("Times count from the earliest one in their log.")
    elif unit is None:
        notes.append("Times are taken to be in seconds.")
    return column.cast(pl.Float64).to_numpy() * SECONDS_PER_UNIT[unit or "s"], notes
