"""From tables with lists and structs in their cells to a number per cell and a row per sample."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import is_run, is_setpoint, may_be_time
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.choice import expand, meant, undecided, within
from trajcert.adapters.logs.table import Table
from trajcert.core.validation import listed

_STATE = re.compile(r"(?i)(.*[._])?states?|obs|observations?")
_NOT_STATE = re.compile(r"(?i)(actions?|rewards?|controls?|inputs?|commands?|next)([._].*)?|u")
_WIDEST = 1000  # a longer list is an image or a scan


def flat_table(table: Table, reading: Reading) -> Table:
    if table.frame.is_empty() or not any(dtype.is_nested() for dtype in table.frame.dtypes):
        return table
    columns, notes = _unnested(table.frame.get_columns()), list(table.notes)
    if clock := _list_of_samples(table, columns, reading):
        columns, reading = _row_per_sample(table, columns, columns[clock], reading, notes)
    roles = [
        n
        for n in columns
        if n in (reading.time, reading.run) or is_run(n) or (may_be_time(n) and not _is_list(columns[n]))
    ]
    if reading.states is None:
        kept = [*roles, *_plain_states(table, {n: c for n, c in columns.items() if n not in roles})]
    else:
        kept = [n for n in columns if n in roles or any(_related(n, state) for state in reading.states)]
    # A level that is no state still shows a step test.
    kept += [n for name in (*(reading.states or ()), reading.level) if name for n in meant(name, columns)]
    kept += [n for n, c in columns.items() if reading.states and is_setpoint(n) and c.dtype.is_numeric()]
    flat = [part for name, column in columns.items() if name in kept for part in _split(table, column)]
    if reading.states is not None:
        names = [*(column.name for column in flat), *(name for name in columns if name not in kept)]
        reading = replace(reading, states=expand(table.source, reading.states, names))
    if unused := [name for name in columns if name not in kept]:
        notes.append(f"Not taken as states: {listed(unused)}.")
    return replace(table, frame=pl.DataFrame(flat), notes=tuple(notes), reading=reading)


def _related(column: str, state: str) -> bool:
    return within(column, state) or state.startswith((f"{column}.", f"{column}["))


def _is_list(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.List | pl.Array)


def _as_list(column: pl.Series) -> pl.Series:
    return column.arr.to_list() if isinstance(column.dtype, pl.Array) else column


def _unnested(columns: list[pl.Series]) -> dict[str, pl.Series]:
    """The fields of structs, and of lists of structs, as columns named `struct.field`."""
    found: dict[str, pl.Series] = {}
    for column in columns:
        if isinstance(column.dtype, pl.Struct):
            fields = column.struct.unnest().get_columns()
        elif isinstance(inner := getattr(column.dtype, "inner", None), pl.Struct):
            items = _as_list(column).list
            fields = [items.eval(pl.element().struct.field(f.name)).alias(f.name) for f in inner.fields]
        else:
            fields = None
        parts = {column.name: column}
        if fields is not None:
            parts = _unnested([field.alias(f"{column.name}.{field.name}") for field in fields])
        if twice := found.keys() & parts.keys():
            raise ValueError(f"two columns are named {min(twice)!r}")
        found |= parts
    return found


def _list_of_samples(table: Table, columns: dict[str, pl.Series], reading: Reading) -> str | None:
    """In a table with a row per run, a column whose lists have an item per sample."""
    lists = [name for name, column in columns.items() if _is_list(column)]
    clocks = [
        n for n in columns if (n == reading.time if reading.time else may_be_time(n.rpartition(".")[2]))
    ]
    if clocks or reading.dt is None or not lists:
        timing = [name for name in clocks if name in lists]
        if len(timing) > 1:
            raise table.error(f"each of {listed(timing)} could be the time column. Choose with --time.")
        return timing[0] if timing else None
    # With no times, only the run column tells a list of samples from a vector of states.
    runs = [n for n in columns if (n == reading.run if reading.run else is_run(n))]
    wanted = [n for n in lists if any(_related(n, state) for state in reading.states or ())] or lists
    if runs:
        return wanted[0] if columns[runs[0]].n_unique() == table.frame.height else None
    if len(lists) > 1 and not any(map(_STATE.fullmatch, lists)):
        raise table.error(
            f"each list in {listed(lists)} could be a run or one sample. Add a time column or a run column."
        )
    return None


def _row_per_sample(
    table: Table, columns: dict[str, pl.Series], clock: pl.Series, reading: Reading, notes: list[str]
) -> tuple[dict[str, pl.Series], Reading]:
    lengths = _as_list(clock).list.len().fill_null(0)
    rows = np.repeat(np.arange(len(clock)), lengths.to_numpy())
    long, per_run = {}, []
    for name, column in columns.items():
        differs = _as_list(column).list.len().fill_null(0) != lengths if _is_list(column) else None
        if differs is not None and not differs.any():
            long[name] = _as_list(column).filter(lengths > 0).explode()
        elif differs is None and (name == reading.run or is_run(name)):
            long[name] = column.gather(rows)
        elif _must_follow_clock(name, differs, reading):
            row = differs.arg_true()[0] if differs is not None else 0
            raise table.error(
                f"row {row + 1} has {lengths[row]} values in {clock.name!r}, but not in {name!r}. "
                "Store a value per sample there, or choose other columns with --states."
            )
        else:
            per_run.append(name)
    notes.append("Each row holds a run; row numbers count its samples, on from those of the row before.")
    if per_run:
        notes.append(f"Left out, having no value per sample: {listed(per_run)}.")
    if reading.dt is None:
        reading = replace(reading, time=clock.name)
    ids = [name for name in long if (name == reading.run if reading.run else is_run(name))]
    # Rows that share an id would be woven into one run.
    if not ids and reading.run is None:
        long["rollout"] = pl.Series("rollout", rows)
    elif ids and not _is_list(id_column := columns[ids[0]]) and id_column.n_unique() < len(id_column):
        long[ids[0]] = long[ids[0]].cast(pl.String) + ", row " + pl.Series(rows + 1).cast(pl.String)
    return long, reading


def _must_follow_clock(name: str, differs: pl.Series | None, reading: Reading) -> bool:
    if reading.states is not None:
        return any(_related(name, state) for state in reading.states)
    return differs is not None and not _NOT_STATE.fullmatch(name)


def _plain_states(table: Table, columns: dict[str, pl.Series]) -> list[str]:
    numeric = [n for n, c in columns.items() if getattr(c.dtype, "inner", c.dtype).is_numeric()]
    candidates = [name for name in numeric if not _NOT_STATE.fullmatch(name)]
    vectors = [name for name in candidates if _is_list(columns[name])]
    named = [name for name in vectors if _STATE.fullmatch(name)]
    if len(named) == 1:
        return named
    if len(vectors) > 1 or not candidates:
        raise undecided(table.source, numeric)
    return [n for n, c in columns.items() if n in candidates or (n not in numeric and not _is_list(c))]


def _split(table: Table, column: pl.Series) -> list[pl.Series]:
    """A column per item of a vector. A missing vector gives missing values."""
    if not _is_list(column):
        return [column]
    items = _as_list(column).list
    lengths = items.len()
    widths = lengths.filter(lengths > 0).unique(maintain_order=True).to_list()
    if len(widths) > 1:
        raise table.error(
            f"{column.name!r} holds {widths[0]} values in one row, but {widths[1]} in row "
            f"{(lengths == widths[1]).arg_true()[0] + 1}. Store the same states in every row."
        )
    if not widths or widths[0] > _WIDEST:
        raise table.error(
            f"{column.name!r} holds {sum(widths)} values per row. Choose other columns with --states."
        )
    parts = (items.get(k, null_on_oob=True).alias(f"{column.name}.{k}") for k in range(widths[0]))
    return [leaf for part in parts for leaf in _split(table, part)]
