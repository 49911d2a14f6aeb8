"""Columns that are held at a level and stepped from time to time, such as a setpoint."""

from __future__ import annotations

import numpy as np
import polars as pl

from trajcert.core.arrays import Array

# A level lasts at least this many rows. Shorter ones are the way from one level to the next.
SHORTEST_HOLD = 8
_SHARE_HELD = 0.85  # of all rows
# A measured level, such as a square wave on a scope, stays within this share of its range, or its noise.
_FLATNESS = 0.02
# Within this many rows, a step has come within this share of its size from the new level.
_ROWS_TO_JUMP, _SHORT_OF = 4, 0.1


def steady_columns(unused: pl.DataFrame, rows: Array) -> dict[str, Array]:
    """The numeric columns that rarely change, at `rows`. A gap in one continues its last value."""
    found = {}
    for column in unused:
        if column.dtype.is_numeric() or column.dtype == pl.Boolean:
            values = column.cast(pl.Float64).fill_nan(None).forward_fill().backward_fill().to_numpy()
            if np.isfinite(values).all() and np.count_nonzero(np.diff(values)) * SHORTEST_HOLD <= len(values):
                # A constant takes no memory.
                constant = values.min() == values.max()
                found[column.name] = np.broadcast_to(values[0], len(rows)) if constant else values[rows]
    return found


def changes(level: Array, offsets: Array) -> Array:
    """The rows at which the level takes a new value within a run."""
    return np.setdiff1d(np.flatnonzero(np.diff(level)) + 1, offsets)


def jumps(column: Array, level: Array, offsets: Array) -> bool:
    """Whether `column`, held at `level`, gets from one value to the next at once, as no free motion does."""
    if not len(steps := changes(level, offsets)):
        return True
    edges = np.union1d(steps, offsets)
    place = np.searchsorted(edges, steps)
    before, after = steps - edges[place - 1], edges[place + 1] - steps
    exact = column[steps - 1] == column[np.maximum(steps - 2, 0)]
    held = ((before >= SHORTEST_HOLD) | ((before > 1) & exact)) & (after >= SHORTEST_HOLD)
    arrived = column[np.minimum(steps + _ROWS_TO_JUMP - 1, edges[place + 1] - 1)]
    size = np.abs(level[steps] - level[steps - 1])
    missed = np.maximum(np.abs(arrived - level[steps]), np.abs(column[steps - 1] - level[steps - 1]))
    size[(after < SHORTEST_HOLD) & np.isin(edges[place + 1], offsets)] = 0  # switched off as the log ends
    # A coarse sensor ends a decay with a jump of one count, so most of the way must be made by jumps.
    return bool(2 * size[held & (missed <= _SHORT_OF * size)].sum() > size.sum())


def held_level(column: Array, offsets: Array) -> Array | None:
    """The column as levels that are constant between steps, or None if it is not held."""
    change = np.abs(np.diff(column))
    noise = 0.0
    if np.count_nonzero(change) * SHORTEST_HOLD > len(column):
        noise = float(np.quantile(change[:: 1 + len(change) // 100_000], 0.9))
        if change.max() < max(6 * noise, 0.1 * np.ptp(column)):
            return None
    begins = np.union1d(np.flatnonzero(change > 3 * noise) + 1, offsets[:-1])
    lengths = np.diff(np.r_[begins, len(column)])
    held = lengths >= SHORTEST_HOLD
    if lengths[held].sum() < _SHARE_HELD * len(column):
        return None
    values = column[begins]
    if noise:
        values = np.add.reduceat(column, begins) / lengths
        off = np.abs(column - np.repeat(values, lengths))
        if np.quantile(off, 0.95) > 1.5 * noise + _FLATNESS * np.ptp(values):
            return None
        # A spike in the noise is no step: the level before it goes on.
        for before, after in zip(np.flatnonzero(held), np.flatnonzero(held)[1:], strict=False):
            if abs(values[after] - values[before]) < noise + _FLATNESS * np.ptp(column):
                values[after] = values[before]
    # A brief value between two levels belongs to the step that it begins. A run's first and last stay.
    kept = np.flatnonzero(held | np.isin(begins, offsets) | np.isin(begins + lengths, offsets))
    return np.repeat(values[kept[np.searchsorted(kept, np.arange(len(begins)))]], lengths)
