"""From a table's rows to runs."""

from __future__ import annotations

import json
from typing import cast

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.held import steady_columns
from trajcert.adapters.logs.columns.names import is_setpoint
from trajcert.adapters.logs.columns.roles import Layout, choose_columns
from trajcert.adapters.logs.columns.times import read_seconds
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.runs.bursts import spread_bursts
from trajcert.adapters.logs.runs.dropouts import find_dropouts
from trajcert.adapters.logs.runs.sparse import fill_sparse
from trajcert.adapters.logs.shaping.long_form import widened
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.rollouts import Rollouts

# Where time steps back more often than once in this many rows, the rows are shuffled, not restarted.
_ROWS_PER_RESET = 4


def read_runs(table: Table, reading: Reading) -> Rollouts:
    """The runs of one table, ordered by id, and their rows by time."""
    if table.frame.is_empty():
        raise table.error("has no rows. Record the log again, or leave it out.")
    table = widened(table, reading)
    layout = choose_columns(table, reading)
    notes = [*table.notes, *layout.notes]
    run, ids = _run_ids(table, layout.run)
    if layout.time is None:
        rows = np.argsort(run, kind="stable")
        t = np.empty(len(rows))
        t[rows] = _place_in_group(run[rows]) * cast(float, reading.dt or reading.period)
    else:
        t, time_notes = read_seconds(table, layout.time, reading.time_unit)
        notes += time_notes
        if layout.run is None:
            run, ids = _split_at_resets(table, t, notes)
        rows = np.lexsort((t, run))
    table, layout, rows = fill_sparse(table, layout, reading, t, run, rows, notes)
    x = np.column_stack([table.frame.get_column(name).cast(pl.Float64).to_numpy() for name in layout.states])
    if layout.time is not None:
        if (spread := spread_bursts(t, x, run, rows)) is not None:
            notes.append(
                table.note(
                    "the time stamps come in bursts while the signals run on smoothly, so the samples of "
                    f"each burst are spread evenly (by up to {np.abs(spread - t).max():.3g} s)."
                )
            )
            t = spread
        rows = _drop_repeats(table, layout, rows, run, t, x, notes)
    rows = _cut_to_window(table, reading, rows, run, t, notes)
    breaks = _breaks(table, t[rows], run[rows], rows, notes)
    rows, lengths = _split_at_holes(table, layout, rows, breaks, x, notes)
    offsets = np.r_[0, np.cumsum(lengths)]
    names = _names(table.label, ids, run[rows[offsets[:-1]]])
    error = None
    if table.errors.keys() & set(layout.states):
        error = np.column_stack([table.errors.get(name, np.zeros(len(t)))[rows] for name in layout.states])
    steady = steady_columns(table.frame.drop(filter(None, (layout.time, layout.run, *layout.states))), rows)
    sources, units = (table.source,), {n: u for n, u in table.units.items() if n in (*layout.states, *steady)}
    return Rollouts(
        layout.states, t[rows], x[rows], offsets, names, error, sources, tuple(notes), units, steady
    )


def _cut_to_window(
    table: Table, reading: Reading, rows: Array, run: Array, t: Array, notes: list[str]
) -> Array:
    if reading.start is None and reading.end is None:
        return rows
    since = t[rows] - t[rows[np.arange(len(rows)) - _place_in_group(run[rows])]]
    kept = (since >= (reading.start or 0) * (1 - 1e-9)) & (since <= (reading.end or np.inf) * (1 + 1e-9))
    if kept.sum() < 2:
        raise table.error(
            f"--start and --end leave no samples: its longest run lasts {since.max():g} s. "
            "Give them in seconds since each run's first sample."
        )
    notes.append(table.note(f"--start and --end leave out {len(rows) - kept.sum()} of {len(rows)} rows."))
    return np.asarray(rows[kept])


def _breaks(table: Table, t: Array, run: Array, rows: Array, notes: list[str]) -> Array:
    """Marks the samples that do not follow on from the one before: a new run, or the end of a dropout."""
    joined = np.diff(run) == 0
    if len(gaps := find_dropouts(t, joined)):
        first = (
            f"first from {t[gaps[0]]:.6g} s to {t[gaps[0] + 1]:.6g} s, after row "
            f"{rows[gaps[0]] + table.first_row}"
        )
        notes.append(table.note(f"runs are split at dropouts ({len(gaps)} in all, {first})."))
        joined[gaps] = False
    steps = np.diff(t)[joined]
    if len(steps) and steps.max() > 1.75 * np.median(steps):
        notes.append(
            table.note(
                f"sample times are uneven: steps of up to {steps.max():.3g} s, usually "
                f"{np.median(steps):.3g} s, are kept."
            )
        )
    return np.r_[True, ~joined]


def _run_ids(table: Table, name: str | None) -> tuple[Array, list[str]]:
    """Each row's run, as an index into the sorted ids."""
    if name is None:
        return np.zeros(table.frame.height, np.int64), ["0"]
    column = table.frame.get_column(name)
    if column.dtype.is_nested() or column.dtype == pl.Binary:
        raise table.error(f"the run column {name!r} holds {column.dtype} values. Choose another with --run.")
    if column.dtype.is_float():
        column = column.fill_nan(None)
    if column.has_nulls():
        row = column.is_null().arg_true()[0] + table.first_row
        raise table.error(f"row {row} has no value in the run column {name!r}. Fill in or remove that row.")
    if not column.dtype.is_numeric():
        column = column.cast(pl.String)
    # Quotes around a text id keep it apart from the number of a piece.
    ids = [
        json.dumps(i, ensure_ascii=False) if isinstance(i, str) else str(i) for i in column.unique().sort()
    ]
    return column.rank("dense").to_numpy().astype(np.int64) - 1, ids


def _split_at_resets(table: Table, t: Array, notes: list[str]) -> tuple[Array, list[str]]:
    """Sorting rows that have no run id would weave separate runs into one."""
    back = np.r_[False, np.diff(t) < 0]
    if resets := int(back.sum()):
        row = int(back.argmax())
        where = f"first at row {row + table.first_row}, from {t[row - 1]:g} s to {t[row]:g} s"
        if resets * _ROWS_PER_RESET > len(t):
            raise table.error(
                f"time steps back {resets} times in {len(t)} rows, {where}. "
                "Name the run column with --run, or sort the rows by time."
            )
        notes.append(table.note(f"a new run starts wherever time steps back ({resets} in all, {where})."))
    return np.cumsum(back), [str(k) for k in range(resets + 1)]


def _drop_repeats(
    table: Table, layout: Layout, rows: Array, run: Array, t: Array, x: Array, notes: list[str]
) -> Array:
    repeats = np.flatnonzero((np.diff(t[rows]) == 0) & (np.diff(run[rows]) == 0))
    first, second = rows[repeats], rows[repeats + 1]
    differs = ~np.isclose(x[first], x[second], rtol=0, atol=0, equal_nan=True)
    # A simulator writes the moment of a step twice, with the setpoint before it and after.
    levels = np.array([len(layout.states) > 1 and is_setpoint(name) for name in layout.states])
    conflicts = np.argwhere(differs & ~levels)
    if len(conflicts):
        pair, state = conflicts[0]
        a, b = first[pair], second[pair]
        raise table.error(
            f"rows {a + table.first_row} and {b + table.first_row} are both at {t[a]:.12g} s of one "
            f"run, but {layout.states[state]!r} is {x[a, state]} and {x[b, state]}. Remove one, or name "
            "the run column with --run."
        )
    if len(repeats):
        notes.append(
            table.note(
                f"dropped repeated rows ({len(repeats)} in all, such as row {second[0] + table.first_row})."
            )
        )
    return np.delete(rows, repeats)


def _split_at_holes(
    table: Table, layout: Layout, rows: Array, breaks: Array, x: Array, notes: list[str]
) -> tuple[Array, Array]:
    """The rows that remain, and the length of each unbroken piece: what happened in a hole is unknown."""
    finite = np.isfinite(x)
    whole = np.asarray(finite.all(axis=1))[rows]
    holes = ""
    if not whole.all():
        row = rows[whole.argmin()]
        state = finite[row].argmin()
        holes = f"{(~whole).sum()} in all, first {layout.states[state]!r} at row {row + table.first_row}"
        notes.append(table.note(f"runs are split at rows with a missing or infinite value ({holes})."))
    piece = np.cumsum(~whole | breaks)[whole]
    lengths = np.bincount(piece)
    if not (lengths > 1).any():
        cause = f" without a missing value ({holes})" if holes else ""
        raise table.error(f"no run has two samples in a row{cause}. Check --run and --states.")
    if single := int((lengths == 1).sum()):
        notes.append(table.note(f"dropped runs of a single sample ({single} in all)."))
    return rows[whole][lengths[piece] > 1], lengths[lengths > 1]


def _names(label: str, ids: list[str], run_of_piece: Array) -> tuple[str, ...]:
    order = _place_in_group(run_of_piece)
    return tuple(
        f"{label}#{ids[run]}" + (f"/{piece + 1}" if piece else "")
        for run, piece in zip(run_of_piece.tolist(), order.tolist(), strict=True)
    )


def _place_in_group(groups: Array) -> Array:
    """For sorted `groups`, how many earlier items have the same value."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)
