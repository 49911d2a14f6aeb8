"""Arrays of structs, cell arrays and groups, in which each element is a run."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import is_run
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.choice import within
from trajcert.adapters.logs.shaping.clocks import OWN_CLOCK, is_clock, leaf
from trajcert.adapters.logs.shaping.variables import variable_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_ELEMENT = re.compile(r"(.+?)\.(\d+)\.(.+)")
_CELL = re.compile(r"(.+)\.(\d+)")
_NUMBERED = re.compile(r"(.*?)[ _#.-]*\d+")


def table_of_runs(source: Source, arrays: dict[str, Array], reading: Reading) -> Table | None:
    """None unless the flags, a name or its times mark an array as runs: its elements might be signals."""
    groups: dict[str, dict[int, dict[str, Array]]] = {}
    for full_name, array in arrays.items():
        if match := _ELEMENT.fullmatch(full_name):
            groups.setdefault(match[1], {}).setdefault(int(match[2]), {})[match[3]] = array
    names = [name for name in groups if _names_runs(name, reading)]
    found = (names[0], groups[names[0]]) if len(names) == 1 else _runs_in_cells(source, arrays, reading)
    if found is None:
        return None
    (name, runs), inner = found, replace(reading, run=None)
    return joined(name, {k: variable_table(source, run, inner, first=1) for k, run in runs.items()}, inner)


def are_runs(groups: Collection[str], reading: Reading) -> bool:
    """Whether groups are named like run_1 and run_2, or like that with the word given to --run."""
    stems = {match[1] if (match := _NUMBERED.fullmatch(group)) else "" for group in groups}
    return len(groups) > 1 and len(stems) == 1 and _names_runs(leaf(stems.pop()), reading)


def joined(name: str, tables: Mapping[int, Table] | Mapping[str, Table], reading: Reading) -> Table:
    """One table of `tables`, which are the runs that make up `name`."""
    first, column = next(iter(tables.values())), "run"
    for k, table in tables.items():
        if (
            table.frame.columns != first.frame.columns
            or table.units != first.units
            or (table.reading or reading).run
        ):
            raise table.error(f"{name}({k}) is not one run with the signals of the others. Remove it.")
    while column in first.frame.columns:
        column += "_"
    frames = [table.frame.with_columns(pl.lit(k).alias(column)) for k, table in tables.items()]
    errors = {
        signal: np.concatenate([t.errors.get(signal, np.zeros(t.frame.height)) for t in tables.values()])
        for signal in {signal for table in tables.values() for signal in table.errors}
    }
    return replace(
        first,
        frame=pl.concat(frames, how="vertical_relaxed"),
        notes=(f"Each element of {name!r} is a run.", *first.notes),
        errors=errors,
        reading=replace(first.reading or reading, run=column),
    )


def _names_runs(name: str, reading: Reading) -> bool:
    return name == reading.run if reading.run else is_run(name.removesuffix("s"))


def _runs_in_cells(
    source: Source, arrays: dict[str, Array], reading: Reading
) -> tuple[str, dict[int, dict[str, Array]]] | None:
    """Cell arrays side by side, such as t{k} and x{k}. Plain arrays, such as shared times, join each run."""
    cells: dict[str, dict[int, Array]] = {}
    for full_name, array in arrays.items():
        if match := _CELL.fullmatch(full_name):
            cells.setdefault(match[1], {})[int(match[2])] = array
    asked = [name for name in cells if any(within(state, name) for state in reading.states or ())]
    marked = [name for name in cells if _names_runs(name, reading)] or [
        name
        for name in cells
        if (name == reading.time if reading.time else is_clock(name) or OWN_CLOCK.fullmatch(leaf(name)))
        and all(cells[name].keys() == cells[other].keys() for other in asked)
    ]
    if len(marked) > 1:
        raise InputError(
            f"{source.name}: each of the cell arrays {listed(marked)} could give the runs. Choose their "
            f"times with --time, and the states with --states, from {listed(cells)}."
        )
    if not marked:
        return None
    name, plain = marked[0], {n: array for n, array in arrays.items() if not _CELL.fullmatch(n)}
    alike = {n: cell for n, cell in cells.items() if cell.keys() == cells[name].keys()}
    if not reading.time and not is_clock(name) and not _names_runs(name, reading):
        alike["time"] = alike.pop(name)
    return name, {k: plain | {n: cell[k] for n, cell in alike.items()} for k in cells[name]}
