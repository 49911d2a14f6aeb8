"""Columns with a value in only some rows: a level that is written when it changes, or a slower sensor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import split_unit
from trajcert.adapters.logs.columns.roles import Layout
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.align import at_one_rate
from trajcert.adapters.logs.shaping.channels import Channel, at_slowest
from trajcert.adapters.logs.shaping.levels import changes_in, held_note, hold, is_level
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array

# A column is sparse by design if this share of its cells is empty (half, where two sensors take turns)...
_EMPTY = 0.4
# ...and this share of its values stands alone. A sensor that fails leaves stretches instead.
_ALONE = 0.75


def fill_sparse(
    table: Table, layout: Layout, reading: Reading, t: Array, run: Array, rows: Array, notes: list[str]
) -> tuple[Table, Layout, Array]:
    """`table` with its sparse columns filled, the states that remain, and the rows that are their samples.

    `t` and `run` have an item per row of the table; `rows` orders them by run and time.
    """
    numeric = [c for c in table.frame if c.dtype.is_numeric() and c.name not in (layout.time, layout.run)]
    sparse = [c.name for c in numeric if _is_sparse(c, rows)]
    if not sparse:
        return table, layout, rows
    values = {
        n: table.frame.get_column(n).cast(pl.Float64).to_numpy().copy() for n in (*layout.states, *sparse)
    }
    samples = max(int(np.isfinite(values[name]).sum()) for name in layout.states)
    levels = [name for name, x in values.items() if is_level(name, x[rows], samples, reading)]
    signals = [name for name in layout.states if name not in levels] or [
        max(layout.states, key=lambda name: changes_in(values[name][rows]))
    ]
    # Beside signals that fill their rows, a level that does so too is in order as it is.
    apart = values if set(signals) & set(sparse) else sparse
    levels, errors = [name for name in levels if name in apart and name not in signals], dict(table.errors)
    signals = [name for name in layout.states if name not in levels]
    written = {name: np.isfinite(x) for name, x in values.items()}

    def channels(names: list[str], among: Array) -> list[Channel]:
        known = {name: among[written[name][among]] for name in names}
        return [Channel(name, t[own], {name: values[name][own]}) for name, own in known.items()]

    if levels and reading.states is None:
        units = {name: unit for name in values if (unit := table.units.get(name) or split_unit(name)[1])}
        signals = [
            c.name
            for c in at_one_rate(table.source, channels(signals, rows), channels(levels, rows), units, notes)
        ]
        layout = replace(layout, states=tuple(n for n in layout.states if n in (*signals, *levels)))
    sampled = np.any([written[name] for name in signals], axis=0)
    # A row that is there for a sparse column alone is no hole in the signals.
    kept = sampled | ~np.any([written[name] for name in (*sparse, *levels)], axis=0) | (layout.time is None)
    slower = len(signals) > 1 and bool(set(signals) & set(sparse))
    errors |= {name: np.zeros(len(t)) for name in (*levels, *(signals if slower else ()))}
    for number, part in enumerate(np.split(rows, np.flatnonzero(np.diff(run[rows])) + 1)):
        if slower:
            found = at_slowest(table.source, channels(signals, part), layout.time or "")
            at = part[np.searchsorted(t[part], found.frame.to_series().to_numpy())]
            kept[part], kept[at] = False, True
            notes += found.notes if number == 0 else ()
            for name in signals:
                values[name][at], errors[name][at] = (
                    found.frame.get_column(name).to_numpy(),
                    found.errors.get(name, 0),
                )
        at = part[kept[part]]
        for name in levels:
            if len(own := part[written[name][part]]):
                values[name][at], errors[name][at] = hold(t[own], values[name][own], t[at])
    notes += [held_note(name, errors[name]) for name in levels]
    frame = table.frame.with_columns(pl.Series(name, values[name]) for name in (*levels, *signals))
    errors = {name: error for name, error in errors.items() if error.any()}
    return replace(table, frame=frame, errors=errors), layout, rows[kept[rows]]


def _is_sparse(column: pl.Series, rows: Array) -> bool:
    present = np.isfinite(column.cast(pl.Float64).to_numpy())
    if not _EMPTY <= np.mean(~present) < 1:
        return False
    present = present[rows]
    return bool(np.mean(~np.r_[present[1:], False][present]) >= _ALONE)
