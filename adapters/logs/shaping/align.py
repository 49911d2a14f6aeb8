"""Signals that were sampled at different times, onto the times of one of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.channels import Channel, at_slowest
from trajcert.adapters.logs.shaping.choice import choices
from trajcert.adapters.logs.shaping.levels import changes_in, held_note, hold, is_level
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_SAME_RATE = 1.5  # the ratio of sample times up to which a step test loses little by the slower


def aligned(
    source: Source, channels: Sequence[Channel], time: str, reading: Reading, spare: Sequence[Channel] = ()
) -> Table:
    """One table of `channels`, and of the levels among `spare`, which were not asked for."""
    samples = max(len(channel.t) for channel in channels)
    notes: list[str] = []
    units = {name: c.units[name] for c in (*channels, *spare) for name in c.signals if c.units.get(name)}
    order, levels = [name for channel in channels for name in channel.signals], []
    if not all(np.array_equal(channel.t, channels[0].t) for channel in channels):
        parts = [part for channel in channels for part in channel.apart()]
        levels = [part for part in parts if _is_level(part, samples, reading)]
        if len(levels) == len(parts):
            levels.remove(max(levels, key=lambda c: changes_in(*c.signals.values())))
        channels = [part for part in parts if part not in levels]
        if levels and reading.states is None:
            channels = at_one_rate(source, channels, levels, units, notes)
    table = at_slowest(source, channels, time)
    t = table.frame.get_column(time).to_numpy()
    columns, errors = {column.name: column for column in table.frame}, dict(table.errors)
    for level in (*levels, *(p for c in spare for p in c.apart() if _is_level(p, samples, reading))):
        ((name, values),) = level.signals.items()
        if not np.array_equal(level.t, t):
            if not (_rises(level.t) and _rises(t)):
                if level not in levels:
                    continue
                raise InputError(
                    f"{source.name}: time steps back, so {name!r} cannot be aligned. Cut the log there."
                )
            values, errors[name] = hold(level.t, values, t)
            notes.append(held_note(name, errors[name]))
        columns[name] = pl.Series(name, values)
    frame = pl.DataFrame(
        [columns[name] for name in dict.fromkeys((time, *order, *columns)) if name in columns]
    )
    errors = {name: error for name, error in errors.items() if error.any() or name in table.errors}
    return Table(frame, source, (*table.notes, *notes), errors, units=units)


def _rises(t: Array) -> bool:
    return bool((t[1:] >= t[:-1]).all())


def _is_level(part: Channel, samples: int, reading: Reading) -> bool:
    ((name, values),) = part.signals.items()
    return is_level(name, values, samples, reading)


def at_one_rate(
    source: Source, signals: list[Channel], levels: list[Channel], units: Mapping[str, str], notes: list[str]
) -> list[Channel]:
    """A slow bystander, such as a temperature, must not thin out the signal of a step test."""
    stepped = [name for c in levels for name, x in c.signals.items() if np.nanmax(x) > np.nanmin(x)]
    steps = [signal.step for signal in signals]
    if not stepped or max(steps) <= _SAME_RATE * min(steps):
        return signals
    alike = {units[name] for name in stepped if name in units}
    following = [c.step for c in signals if any(units.get(name) in alike for name in c.signals)]
    if not following or max(following) > _SAME_RATE * min(following):
        names = [name for channel in signals for name in channel.signals]
        raise InputError(
            f"{source.name}: {listed(stepped)} is stepped, and the other signals differ in rate. "
            f"Give --states the one under test, of {choices(names)}."
        )
    kept = [c for c in signals if c.step <= _SAME_RATE * min(following)]
    if slower := [name for c in signals if c not in kept for name in c.signals]:
        notes.append(f"Left out, as slower than the signal in the level's unit: {choices(slower)}.")
    return kept
