"""An array of structs in which each element is a run."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import is_run
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.variables import variable_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.rollouts import Source

_ELEMENT = re.compile(r"(.+?)\.(\d+)\.(.+)")


def table_of_runs(source: Source, arrays: dict[str, Array], reading: Reading) -> Table | None:
    """None unless --run or its name marks an array as runs: its elements might as well be signals."""
    groups: dict[str, dict[int, dict[str, Array]]] = {}
    for full_name, array in arrays.items():
        if match := _ELEMENT.fullmatch(full_name):
            groups.setdefault(match[1], {}).setdefault(int(match[2]), {})[match[3]] = array
    names = [n for n in groups if (n == reading.run if reading.run else is_run(n.removesuffix("s")))]
    if len(names) != 1:
        return None
    name, inner = names[0], replace(reading, run=None)
    tables = {k: variable_table(source, fields, inner, first=1) for k, fields in groups[name].items()}
    first = next(iter(tables.values()))
    for k, table in tables.items():
        if table.frame.columns != first.frame.columns or (table.reading or inner).run:
            raise table.error(f"{name}({k}) is not one run with the signals of the others. Remove it.")
    frames = [table.frame.with_columns(pl.lit(k).alias(name)) for k, table in tables.items()]
    errors = {
        column: np.concatenate([t.errors.get(column, np.zeros(t.frame.height)) for t in tables.values()])
        for column in {column for table in tables.values() for column in table.errors}
    }
    notes = (f"Each element of {name!r} is a run.", *first.notes)
    reading = replace(first.reading or inner, run=name)
    return Table(pl.concat(frames, how="vertical_relaxed"), source, notes, errors, reading=reading)
