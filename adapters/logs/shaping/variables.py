"""From the named arrays of a MATLAB, NumPy or HDF5 file to a table."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import is_run
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.align import aligned
from trajcert.adapters.logs.shaping.axes import columns_of, sample_shape
from trajcert.adapters.logs.shaping.channels import Channel
from trajcert.adapters.logs.shaping.choice import choices, expand, undecided
from trajcert.adapters.logs.shaping.clocks import (
    find_clocks,
    in_one_unit,
    is_clock,
    leaf,
    nearest,
    repeat_shared_clock,
)
from trajcert.adapters.logs.shaping.levels import is_level
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_SIMULINK_STATES = re.compile(r"(.*\.)?xout(\..*)?")
_STATES = re.compile(r"(?i)(.*\.)?(states?|obs|observations?)")


def variable_table(
    source: Source,
    variables: dict[str, Array],
    reading: Reading,
    first: int,
    units: Mapping[str, str] | None = None,
) -> Table:
    """Fields of structs are named `struct.field`; the columns of a matrix count from `first`."""
    arrays = {n: a.squeeze() for n, a in variables.items() if a.dtype.kind in "fiumMU" and a.size > 1}
    clocks, units = find_clocks(arrays, reading), units or {}
    repeat_shared_clock(arrays, clocks)
    ids = [n for n in arrays if (n == reading.run if reading.run else is_run(leaf(n)))]
    if len(ids) > 1:
        raise InputError(f"{source.name}: each of {listed(ids)} could tell runs apart. Choose with --run.")
    numeric = {n: a for n, a in arrays.items() if a.dtype.kind in "fiu" and not is_clock(n)}
    clock_of, parts = {}, {}
    for name, array in numeric.items():
        if name in (*clocks, *ids):
            continue
        fitting = nearest(name, clocks, arrays)
        if fitting or not clocks:
            clock_of[name] = fitting
            shape = arrays[fitting[0]].shape if fitting else sample_shape(array)
            parts[name] = columns_of(name, array, shape, first)
    columns = {column: x for found in parts.values() for column, x in found.items()}
    inside = [name for name in (reading.time, reading.run) if name in columns]  # columns of a matrix
    if reading.time is not None and not clocks and reading.time not in columns:
        raise InputError(
            f"{source.name}: has no {reading.time!r}. Give --time one of {choices(arrays | columns)}."
        )
    if reading.states is None:
        plain = _plain(source, {name: found for name, found in parts.items() if found}, columns, reading)
        states = tuple(column for name in plain for column in parts[name] if column not in inside)
    else:
        states = expand(source, reading.states, columns)
    used = [name for name, found in parts.items() if found.keys() & {*states, *inside}]
    signals = {name: {c: x for c, x in parts[name].items() if c in (*states, *inside)} for name in used}
    shape = arrays[clock_of[used[0]][0]].shape if clocks else sample_shape(arrays[used[0]])
    # With --states, a level that was not asked for still shows a step test.
    others = {n: found for n, found in parts.items() if n not in used and len(found) == 1 == len(shape)}
    others = others if reading.states else {}
    if clocks:
        table = _timed(source, signals, others, clock_of, arrays, reading, units)
        if reading.dt is None:
            reading = replace(reading, time=table.frame.columns[0])
        else:
            table = replace(table, frame=table.frame[:, 1:])
    else:
        if any(sample_shape(arrays[name]) != shape for name in used):
            raise InputError(
                f"{source.name}: {listed(used)} differ in length. Choose among them with --states."
            )
        signals |= {
            n: found
            for n, found in others.items()
            if arrays[n].shape == shape and is_level(n, arrays[n], shape[0], reading)
        }
        table = Table(pl.DataFrame({c: x for found in signals.values() for c, x in found.items()}), source)
    stated = {column: units[name] for name, found in parts.items() if name in units for column in found}
    frame = table.frame
    if len(shape) == 2:
        runs = pl.Series("rollout", np.repeat(np.arange(shape[0]), shape[1]))
        frame, reading = frame.with_columns(runs), replace(reading, run="rollout")
    elif ids:
        if arrays[ids[0]].shape != (frame.height,) or table.errors:
            raise table.error(f"{ids[0]!r} does not hold a run id per sample. Store one, or remove it.")
        frame, reading = frame.with_columns(pl.Series(ids[0], arrays[ids[0]])), replace(reading, run=ids[0])
    notes = [
        f"{n!r}, of shape {arrays[n].shape}, is read as {listed(signals[n])}."
        for n in used
        if arrays[n].ndim > 1
    ]
    if unused := [name for name in variables if name not in (*used, *clocks, *ids, *frame.columns)]:
        notes.append(f"Variables not used: {choices(unused)}.")
    reading = reading if reading.states is None else replace(reading, states=states)
    return replace(
        table, frame=frame, notes=(*notes, *table.notes), reading=reading, units={**stated, **table.units}
    )


def _plain(
    source: Source, parts: dict[str, dict[str, Array]], columns: dict[str, Array], reading: Reading
) -> list[str]:
    for pattern in (_SIMULINK_STATES, _STATES):
        named = [name for name in parts if pattern.fullmatch(name)]
        if len({pattern.sub(r"\1", name) for name in named}) == 1:
            return named
    side_by_side = len({name.removesuffix(leaf(name)) for name in parts}) == 1
    if len(parts) == 1 or (side_by_side and len(columns) == len(parts)):
        return list(parts)
    # One signal and its levels are a step test, whichever structs hold them.
    samples = max(map(len, columns.values()), default=0)
    if sum(not is_level(name, x, samples, reading) for name, x in columns.items()) == 1:
        return list(parts)
    raise undecided(source, columns)


def _timed(
    source: Source,
    signals: dict[str, dict[str, Array]],
    spare: dict[str, dict[str, Array]],
    clock_of: dict[str, list[str]],
    arrays: dict[str, Array],
    reading: Reading,
    units: Mapping[str, str],
) -> Table:
    for name in signals:
        clock, *others = clock_of[name]
        if not all(np.array_equal(arrays[clock], arrays[other]) for other in others):
            raise InputError(
                f"{source.name}: each of {listed(clock_of[name])} could time {name!r}. Choose with --time."
            )
    spare = {n: found for n, found in spare.items() if len(clock_of[n]) == 1 and arrays[n].ndim == 1}
    clocks = {clock_of[name][0]: arrays[clock_of[name][0]] for name in signals | spare}
    times, unit = in_one_unit(source, clocks, units)
    asked, unasked = (
        [
            Channel(n, times[clock_of[n][0]], found, dict.fromkeys(found, units.get(n, "")))
            for n, found in g.items()
        ]
        for g in (signals, spare)
    )
    table = aligned(source, asked, time := next(iter(clocks)), reading, unasked)
    if reading.dt is not None and not all(np.array_equal(c.t, asked[0].t) for c in asked):
        raise table.error("its signals have different times, which --dt cannot replace. Drop --dt.")
    return replace(table, units={**table.units, **({time: unit} if unit else {})})
