"""Request files, as `certify` and `roa` write them or as someone has edited them."""

from __future__ import annotations

import csv
import io
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trajcert.adapters.logs import Reading
from trajcert.adapters.logs.files import read_file
from trajcert.adapters.logs.formats.memory import read_data
from trajcert.adapters.spreadsheet import unescaped
from trajcert.adapters.text_files import decode, read_bytes
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.validation import listed

_NO_STATES = ("duration", "reason", "sample_time")


class RequestedRuns(NamedTuple):
    states: tuple[str, ...]
    starts: Array
    durations: Array
    sample_time: float | None


def read_requests(requests: Any, states: tuple[str, ...] | None) -> RequestedRuns:
    """`requests` is a Parquet or CSV file, or a table. Without `states`, its other columns are the states."""
    if isinstance(requests, str | os.PathLike):
        path = Path(requests)
        name, frame = str(path), _read_csv(path) if path.suffix.lower() == ".csv" else read_file(path).frame
    else:
        name, frame = "The request table", read_data(requests, Reading()).frame
    states = states or tuple(column for column in frame.columns if column not in _NO_STATES)
    if frame.is_empty() or not states:
        raise InputError(f"{name}: asks for no run. Give a row per run: a column per state, and 'duration'.")
    return RequestedRuns(
        states,
        np.column_stack([_numbers(name, frame, state) for state in states]),
        _numbers(name, frame, "duration", positive=True),
        float(_numbers(name, frame, "sample_time", positive=True).min()) if "sample_time" in frame else None,
    )


def _read_csv(path: Path) -> pl.DataFrame:
    try:
        header, *rows = filter(None, csv.reader(io.StringIO(decode(path, read_bytes(path)))))
        if any(len(row) != len(header) for row in rows):
            raise ValueError("its rows differ in length")
        return pl.DataFrame(rows, [(unescaped(name), pl.String) for name in header], orient="row")
    except InputError:
        raise
    except (csv.Error, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{path}: not a request file ({error}). Give a header and a row per run, separated by commas."
        ) from error


def _numbers(name: str, frame: pl.DataFrame, key: str, positive: bool = False) -> Array:
    if key not in frame:
        raise InputError(
            f"{name}: has no column {key!r}, only {listed(frame.columns)}. "
            "A request has a column per state, and 'duration'."
        )
    column = frame[key].str.strip_chars() if frame[key].dtype == pl.String else frame[key]
    values = np.full(len(column), np.nan)
    if column.dtype.is_numeric() or column.dtype == pl.String:
        values = column.cast(pl.Float64, strict=False).to_numpy()
    if len(wrong := np.flatnonzero(~np.isfinite(values) | (positive & (values <= 0)))):
        wanted = "a number above 0" if positive else "a finite number"
        raise InputError(
            f"{name}: row {wrong[0] + 1} has {column[int(wrong[0])]!r} for {key!r}. Give {wanted}."
        )
    return values
