"""From the named arrays of a MATLAB or NumPy file to a table."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import is_run, is_time
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.align import Channel, aligned
from trajcert.adapters.logs.shaping.axes import by_sample, columns_of, sample_shape
from trajcert.adapters.logs.shaping.choice import choices, expand, undecided
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_SIMULINK_STATES = re.compile(r"(.*\.)?xout(\..*)?")
_STATES = re.compile(r"(?i)(.*\.)?(states?|obs|observations?)")


def variable_table(source: Source, variables: dict[str, Array], reading: Reading, first: int) -> Table:
    """Fields of structs are named `struct.field`; the columns of a matrix count from `first`."""
    arrays = {n: a.squeeze() for n, a in variables.items() if a.dtype.kind in "fiumMU" and a.size > 1}
    clocks = [n for n in arrays if (n == reading.time if reading.time else _is_clock(n))]
    _repeat_shared_clock(arrays, clocks)
    ids = [n for n in arrays if (n == reading.run if reading.run else is_run(_leaf(n)))]
    if len(ids) > 1:
        raise InputError(f"{source.name}: each of {listed(ids)} could tell runs apart. Choose with --run.")
    numeric = {n: a for n, a in arrays.items() if a.dtype.kind in "fiu" and not _is_clock(n)}
    clock_of, parts = {}, {}
    for name, array in numeric.items():
        if name in (*clocks, *ids):
            continue
        fitting = _nearest(name, clocks, arrays)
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
        plain = _plain(source, {name: found for name, found in parts.items() if found}, list(columns))
        states = tuple(column for name in plain for column in parts[name] if column not in inside)
    else:
        states = expand(source, reading.states, columns)
    used = [name for name, found in parts.items() if found.keys() & {*states, *inside}]
    signals = {name: {c: x for c, x in parts[name].items() if c in (*states, *inside)} for name in used}
    if clocks:
        table = _timed(source, signals, clock_of, arrays, reading)
        shape = arrays[clock_of[used[0]][0]].shape
        if reading.dt is None:
            reading = replace(reading, time=table.frame.columns[0])
        else:
            table = replace(table, frame=table.frame[:, 1:])
    else:
        if len(shapes := {sample_shape(arrays[name]) for name in used}) > 1:
            raise InputError(
                f"{source.name}: {listed(used)} differ in length. Choose among them with --states."
            )
        table = Table(pl.DataFrame({c: x for found in signals.values() for c, x in found.items()}), source)
        shape = shapes.pop()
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
    if unused := [name for name in variables if name not in (*used, *clocks, *ids)]:
        notes.append(f"Variables not used: {choices(unused)}.")
    reading = reading if reading.states is None else replace(reading, states=states)
    return replace(table, frame=frame, notes=(*notes, *table.notes), reading=reading)


def _is_clock(name: str) -> bool:
    return is_time(_leaf(name)) or _leaf(name).lower() in ("tout", "ts", "times", "timestamps")


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _repeat_shared_clock(arrays: dict[str, Array], clocks: list[str]) -> None:
    """Beside an array of shape (runs, samples, states), one row of times serves every run."""
    shapes = {array.shape[:2] for array in arrays.values() if array.ndim == 3}
    for clock in clocks:
        fitting = [shape for shape in shapes if shape[1:] == arrays[clock].shape]
        if len(fitting) == 1 and _leaf(clock) != "tout":  # Simulink's third axis is never the states
            arrays[clock] = np.broadcast_to(arrays[clock], fitting[0])


def _nearest(name: str, clocks: list[str], arrays: dict[str, Array]) -> list[str]:
    """The clocks that fit the array `name`: those of the innermost struct around it, else any."""
    fitting = [clock for clock in clocks if by_sample(arrays[name], arrays[clock].shape) is not None]
    scopes = {clock: clock.removesuffix(_leaf(clock)) for clock in clocks}
    depth = max((len(scope) for scope in scopes.values() if name.startswith(scope)), default=None)
    return [c for c in fitting if depth is None or (name.startswith(scopes[c]) and len(scopes[c]) == depth)]


def _plain(source: Source, parts: dict[str, dict[str, Array]], columns: list[str]) -> list[str]:
    for pattern in (_SIMULINK_STATES, _STATES):
        named = [name for name in parts if pattern.fullmatch(name)]
        if len({pattern.sub(r"\1", name) for name in named}) == 1:
            return named
    side_by_side = len({name.removesuffix(_leaf(name)) for name in parts}) == 1
    if len(parts) == 1 or (side_by_side and len(columns) == len(parts)):
        return list(parts)
    raise undecided(source, columns)


def _timed(
    source: Source,
    signals: dict[str, dict[str, Array]],
    clock_of: dict[str, list[str]],
    arrays: dict[str, Array],
    reading: Reading,
) -> Table:
    channels = []
    for name, found in signals.items():
        clock, *others = clock_of[name]
        if not all(np.array_equal(arrays[clock], arrays[other]) for other in others):
            raise InputError(
                f"{source.name}: each of {listed(clock_of[name])} could time {name!r}. Choose with --time."
            )
        t = arrays[clock].ravel()
        # Unsigned times would wrap where they step back.
        channels.append(Channel(name, t.astype(np.int64) if t.dtype.kind == "u" else t, found))
    table = aligned(source, channels, clock_of[channels[0].name][0])
    if table.errors and reading.dt is not None:
        raise table.error("its signals have different times, which --dt cannot replace. Drop --dt.")
    return table
