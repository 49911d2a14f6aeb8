"""Parquet in folders named `key=value`, as one log."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import is_run, may_be_time
from trajcert.adapters.logs.folders import members
from trajcert.adapters.logs.formats.parquet import parquet_frame
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.nested import flat_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_RUN = "partition"


def read_partitions(path: Path, source: Source, reading: Reading) -> Table:
    """A run is identified by the keys of its folders, and by the run column if its files have one."""
    frames: list[pl.DataFrame] = []
    keys: dict[str, None] = {}
    units: dict[str, str] = {}
    for file in members(path):
        place = file.relative_to(path)
        found = dict.fromkeys(unquote(folder.partition("=")[0]) for folder in place.parts[:-1])
        keys |= found
        frame, stated = _part(file)
        for name, unit in stated.items():
            if units.setdefault(name, unit) != unit:
                raise InputError(
                    f"{source.name}: {place} has {name!r} in {unit}, but earlier files have it in "
                    f"{units[name]}. Convert it, or move it out of the folder."
                )
        # Some writers keep the keys in the files too. They are never states.
        frame = pl.DataFrame([column for column in frame if column.name not in found])
        if frames and {*frame.columns, _RUN} != set(frames[0].columns):
            raise InputError(
                f"{source.name}: {place} has the columns {listed(frame.columns)}, unlike earlier files. "
                "Move it out of the folder."
            )
        frames.append(frame.with_columns(pl.repeat(place.parent.as_posix(), frame.height).alias(_RUN)))
    frame = pl.concat(frames, how="diagonal_relaxed")
    by_keys = reading.run in keys or any(map(is_run, keys))
    inner = None if reading.run in keys else reading.run
    ids = [name for name in frame.columns if (name == inner if inner else is_run(name))]
    table = Table(frame, source)
    if inner and not ids:
        raise table.error(f"has no column {inner!r}. Give --run one of {listed([*keys, *frame.columns])}.")
    if len(ids) > 1:
        raise table.error(f"each of {listed(ids)} could be the run column. Choose with --run.")
    run = frame.get_column(_RUN)
    note = f"Runs are told apart by the partition keys {listed(keys)}"
    if ids:
        run += f"/{ids[0]}=" + frame.get_column(ids[0]).cast(pl.String)
        note += f" and the column {ids[0]!r}"
    elif not by_keys and (restarts := _restarts(frame, reading)).any():
        run += "/" + pl.Series(np.cumsum(restarts)).cast(pl.String)
        note += " and wherever time steps back"
    frame = pl.DataFrame([*(c for c in frame if c.name not in (_RUN, *ids)), run.alias(_RUN)])
    reading = replace(reading, run=_RUN)
    return flat_table(Table(frame, source, (f"{note}.",), reading=reading, units=units), reading)


def _part(file: Path) -> tuple[pl.DataFrame, dict[str, str]]:
    try:
        frame, units = parquet_frame(file)
    except InputError:
        raise
    except (pl.exceptions.PolarsError, OSError, ValueError) as error:
        raise ValueError(f"{file.parent.name}/{file.name}: {error}") from error
    return frame.rename({_RUN: f"{_RUN}_column"}, strict=False), units


def _restarts(frame: pl.DataFrame, reading: Reading) -> Array:
    """Under keys such as a date, a partition may hold several runs, which sorting would weave together."""
    back = np.zeros(frame.height, bool)
    same = (frame[_RUN] == frame[_RUN].shift()).fill_null(False)
    for column in frame:
        is_time = column.name == reading.time if reading.time else may_be_time(column.name)
        if is_time and not column.dtype.is_nested():
            back |= ((column < column.shift()).fill_null(False) & same).to_numpy()
    return back
