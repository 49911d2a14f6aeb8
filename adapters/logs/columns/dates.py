"""Dates and clock times that are written as text."""

from __future__ import annotations

import re
from itertools import product

import polars as pl

_CLOCK = (
    r"^(?:([0-9]+) days?,? )?(?:([0-9]{1,4}):)?([0-9]{1,2}):([0-5][0-9])(?:\.([0-9]{1,9}))?(?: ?([AP])M)?$"
)
_DATE = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{2,4}|[0-9]{1,2}[- ][A-Za-z]{3,9}[- ][0-9]{2,4}"
    r"|[A-Za-z]{3,9} [0-9]{1,2},? [0-9]{4}"
)
DATE_OR_CLOCK = rf"^(?:(?:{_DATE})(?:[T_ ,].*)?|(?:[0-9]+ days?,? )?[0-9]+:[0-9][0-9:.,]*(?: ?[AaPp][Mm])?)$"
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),  # with dots, the month is never first
    *(day + year for day in ("%d/%m/", "%m/%d/", "%d-%m-", "%m-%d-") for year in ("%Y", "%y")),
    *("%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%B %d %Y"),
)
_HOURS = ("", " %H:%M", " %H:%M:%S%.f", " %H:%M:%S%.f%#z", " %I:%M %p", " %I:%M:%S%.f %p")
_SECOND = 10**9


def readings(cells: pl.Series) -> list[pl.Series]:
    """Each plausible reading, best first, as datetimes or durations with nulls where it fails."""
    cells = (
        cells.str.strip_chars()
        .str.to_uppercase()
        .str.replace(r"(:[0-9]{2}:[0-9]{2})[,:]([0-9]+)", "${1}.${2}")
        .str.replace(r"([0-9])[T_]([0-9])", "${1} ${2}")
        .str.replace_all(r",?\s+", " ")
        .str.replace(r" ?(Z|UTC|GMT)$", "+00:00")
    )
    first = cells.drop_nulls().head(1)
    if first.is_empty():
        return []
    if re.match(_CLOCK, first[0], re.IGNORECASE):
        return [_clock(cells)]
    found = []
    for day, hour in product(_DAYS, _HOURS):
        year = _dated(first, day + hour).dt.year()[0]
        if year is not None and 1900 <= year <= 2200:  # %Y also takes the 24 of 01/02/24
            found.append(_dated(cells, day + hour))
    fewest = min((reading.null_count() for reading in found), default=0)
    return [reading for reading in found if reading.null_count() == fewest]


def _dated(cells: pl.Series, pattern: str) -> pl.Series:
    # Nanoseconds reach from the year 1678 to 2261 only, and wrap around beyond.
    coarse = cells.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    cells = cells.set(~coarse.dt.year().is_between(1900, 2200).fill_null(False), None)
    return cells.str.to_datetime(pattern, time_unit="ns", strict=False, cache=False)


def _clock(cells: pl.Series) -> pl.Series:
    parts = cells.str.extract_groups("(?i)" + _CLOCK).struct.unnest()
    days, hours, minutes, seconds, fraction, half = map(pl.col, parts.columns)
    hour = hours.cast(pl.Int64).fill_null(0)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "P").cast(pl.Int64))
    hour += 24 * days.cast(pl.Int16, strict=False).cast(pl.Int64).fill_null(0)
    whole = (hour * 60 + minutes.cast(pl.Int64)) * 60 + seconds.cast(pl.Int64)
    nanoseconds = whole * _SECOND + fraction.str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    return parts.select(nanoseconds.cast(pl.Duration("ns"))).to_series()
