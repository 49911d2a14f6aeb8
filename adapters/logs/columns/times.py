"""From a table's time column to seconds."""

from __future__ import annotations

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.dates import readings
from trajcert.adapters.logs.columns.names import stated_time_unit, time_unit, words
from trajcert.adapters.logs.reading import SECONDS_PER_UNIT
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array

_GIVE_UNIT = f"Give --time-unit ({', '.join(SECONDS_PER_UNIT)})"
_NANOSECONDS_SINCE_1970 = (1e18, 4e18)  # the years 2001 to 2096; no other clock counts so high
_MOST_SECONDS = 1e10  # since 1970, until the year 2286
_DAY_NUMBERS = ((36_526, 54_789), (730_486, 748_749))  # the years 2000 to 2050, in Excel and MATLAB
_HOUR = 3600 * 10**9


def read_seconds(table: Table, name: str, unit: str | None) -> tuple[Array, list[str]]:
    """The time of each row, and notes on how it was read."""
    notes: list[str] = []
    column = table.frame.get_column(name)
    if column.dtype in (pl.String, pl.Categorical, pl.Time):
        column = _from_text(table, name, unit, notes)
    elif column.dtype == pl.Date:
        column = column.cast(pl.Datetime("ms"))
    if isinstance(column.dtype, pl.Datetime | pl.Duration):
        unit, column = column.dtype.time_unit, column.to_physical()
        _check_complete(table, name, column)
    elif column.dtype.is_numeric():
        _check_complete(table, name, column)
        if column.dtype.is_decimal() and (column == column.cast(pl.Int128)).all():
            column = column.cast(pl.Int128)
        unit = unit_of(table, column, unit, notes)
    else:
        raise table.error(
            f"the time column {name!r} holds {column.dtype} values, such as {column.head(1).to_list()}. "
            "Store numbers, dates or clock times there, or choose another column with --time."
        )
    if column.dtype.is_integer():
        # Subtracting as integers keeps every digit of nanoseconds since 1970.
        column = column.cast(pl.Int128)
        if (earliest := column.min()) != 0:
            column = column - pl.Series([earliest], dtype=pl.Int128)
            notes.append("Times count from the earliest one in their log.")
    return column.cast(pl.Float64).to_numpy() * SECONDS_PER_UNIT[unit], notes


def _check_complete(table: Table, name: str, column: pl.Series) -> None:
    if len(missing := np.flatnonzero(~np.isfinite(column.cast(pl.Float64).to_numpy()))):
        row = int(missing[0])
        value = table.frame.get_column(name)[row]
        raise table.error(
            f"row {row + table.first_row} has {'no value' if value is None else repr(value)} in the time "
            f"column {name!r}. Give it a time like the others, or remove that row."
        )


def unit_of(table: Table, column: pl.Series, given: str | None, notes: list[str]) -> str:
    """The unit of a column of numbers that are times. `given` is --time-unit."""
    name, in_file = column.name, table.units.get(column.name, "").partition(" since ")[0]
    written = in_file or stated_time_unit(name)
    stated = time_unit(written) if written else None
    if given and stated and given != stated:
        raise table.error(
            f"the time column {name!r} is in {stated}, but --time-unit is {given}. Drop the flag."
        )
    if given:
        return given
    if stated:
        notes.append(f"Times are in {stated}, as the {'file' if in_file else f'name {name!r}'} says.")
        return stated
    if written:
        raise table.error(
            f"the time column {name!r} has the unknown unit {written!r}. {_GIVE_UNIT}, or --dt."
        )
    sizes = np.abs(column.cast(pl.Float64).to_numpy())
    if _NANOSECONDS_SINCE_1970[0] <= sizes.min() <= sizes.max() <= _NANOSECONDS_SINCE_1970[1]:
        notes.append(
            "Times are taken to be nanoseconds since 1970, by their size; --time-unit overrides that."
        )
        return "ns"
    if column.dtype.is_integer() or sizes.max() > _MOST_SECONDS:
        kind = "whole" if column.dtype.is_integer() else "large"
        raise table.error(
            f"the time column {name!r} holds {kind} numbers, up to {column.max()!s}, in no stated unit. "
            f"{_GIVE_UNIT}, or --dt if they count samples."
        )
    if any(low <= sizes.min() and sizes.max() <= high for low, high in _DAY_NUMBERS):
        raise table.error(
            f"the time column {name!r} starts at {column[0]}, which may be seconds, or a date as Excel or "
            "MATLAB counts days. Give --time-unit s or d."
        )
    notes.append("Times are taken to be in seconds; --time-unit overrides that.")
    return "s"


def _from_text(table: Table, name: str, unit: str | None, notes: list[str]) -> pl.Series:
    column = table.frame.get_column(name)
    cells = column.dt.to_string("%H:%M:%S%.f") if column.dtype == pl.Time else column.cast(pl.String)
    found = readings(cells)
    if not found:
        return column.cast(pl.String)
    if found[0].dtype == pl.Duration:
        dated = [
            day
            for other in table.frame.iter_columns()
            if words(other.name) in ("date", "datum") and other.dtype in (pl.String, pl.Date)
            for day in readings(other.cast(pl.String))
            if day.dtype == pl.Datetime
        ]
        if not dated:
            return _from_clock(table, cells, found[0], unit, notes)
        notes.append(f"The clock times in {name!r} are joined to the date column.")
        found = [day.dt.truncate("1d") + found[0] for day in dated]
    steps = found[0].to_physical().diff()
    for other in found[1:]:
        if (steps != other.to_physical().diff()).any():
            row = (found[0] != other).arg_true()[0]
            raise table.error(
                f"row {row + table.first_row} has {cells[row]!r} in {name!r}, which may be {found[0][row]} "
                f"or {other[row]}. Write dates as YYYY-MM-DD, or give the sample time with --dt."
            )
    notes.append(f"The column {name!r} holds dates with times.")
    return found[0]


def _from_clock(
    table: Table, cells: pl.Series, clock: pl.Series, unit: str | None, notes: list[str]
) -> pl.Series:
    if cells.str.contains(r"^\s*[0-9]+:[0-9]+\s*([AaPp][Mm])?$").all():
        if unit not in ("s", "min"):
            raise table.error(
                f"{cells.drop_nulls()[0]!r} in the time column {cells.name!r} may be hours and minutes, or "
                "minutes and seconds. Give the unit of its last part: --time-unit min or s."
            )
        if unit == "min":
            clock = readings(cells.str.replace(r"(:[0-9]+)", "${1}:00"))[0]
    ticks = clock.to_physical()
    midnights = ((ticks.shift() > 23 * _HOUR) & (ticks.shift() < 24 * _HOUR) & (ticks < _HOUR)).fill_null(
        False
    )
    notes.append(f"The column {cells.name!r} holds clock times{', which pass midnight' * midnights.any()}.")
    return (ticks + midnights.cast(pl.Int64).cum_sum() * 24 * _HOUR).cast(pl.Duration("ns"))
