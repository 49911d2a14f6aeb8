"""What ROS bags and ULog files share: topics with fields, each on a clock of its own."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import polars as pl

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.align import aligned
from trajcert.adapters.logs.shaping.channels import Channel
from trajcert.adapters.logs.shaping.choice import expand, undecided
from trajcert.adapters.logs.table import Table
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_PLAIN_FIELDS = 4  # a larger message mixes states with much else


def choose_fields(source: Source, topics: dict[str, list[str]], reading: Reading) -> tuple[str, ...]:
    """`topics` lists the numeric fields of each, by their full names."""
    for flag, value in (("--dt", reading.dt), ("--run", reading.run)):
        if value is not None:
            raise InputError(f"{source.name}: is one recording with times of its own. Drop {flag}.")
    names = [name for fields in topics.values() for name in fields]
    if names and reading.states is not None:
        return expand(source, reading.states, names)
    if sum(map(bool, topics.values())) != 1 or len(names) > _PLAIN_FIELDS:
        raise undecided(source, names)
    return tuple(names)


def choose_clock(source: Source, clocks: Sequence[str], reading: Reading) -> str:
    """`clocks` are those that all the chosen topics have, the best first."""
    if reading.time is not None and reading.time not in clocks:
        raise InputError(
            f"{source.name}: the chosen topics have no clock {reading.time!r}. "
            f"Give --time one of {listed(clocks)}."
        )
    return reading.time or clocks[0]


def topic_table(
    source: Source,
    channels: Sequence[Channel],
    clock: str,
    states: tuple[str, ...],
    reading: Reading,
    notes: Collection[str],
) -> Table:
    """The channels' times are in nanoseconds."""
    table = aligned(source, channels, clock, reading)
    return replace(
        table,
        frame=table.frame.with_columns(table.frame.get_column(clock).cast(pl.Duration("ns"))),
        notes=(f"Read {listed(states)}, timed by {clock!r}.", *notes, *table.notes),
        reading=replace(reading, states=states, time=clock, time_unit=None),
    )
