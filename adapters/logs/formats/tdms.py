"""National Instruments' TDMS files."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from trajcert.adapters.extras import import_extra
from trajcert.adapters.logs.columns.names import is_time, matching, may_be_time, plain_unit, time_unit
from trajcert.adapters.logs.columns.times import unit_of
from trajcert.adapters.logs.formats.chatter import quiet
from trajcert.adapters.logs.reading import SECONDS_PER_UNIT, Reading
from trajcert.adapters.logs.shaping.clocks import OWN_CLOCK
from trajcert.adapters.logs.shaping.recording import Signal, recording_table
from trajcert.adapters.logs.shaping.struct_runs import are_runs, joined
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_NO_DATE = np.datetime64("1904-01-02")  # LabVIEW's epoch stands for a waveform with relative times
_CUT = "The file is cut short, as by a loss of power. It is read up to the cut."
_SECOND = np.timedelta64(1, "s")


def read_tdms(path: Path, source: Source, reading: Reading) -> Table:
    nptdms = import_extra("nptdms", "tdms", f"{source.name}: reading it")
    # Given a name, npTDMS would trust a .tdms_index beside it, which the hash does not cover.
    with quiet("nptdms") as warnings, path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
        groups = {g.name: found for g in file.groups() if (found := [c for c in g.channels() if len(c)])}
        notes = []
        if file.file_status.incomplete_final_segment:
            notes.append(_CUT)
        if are_runs(groups, reading):
            inner = replace(reading, run=None)
            runs = {name: _table(source, {name: found}, inner, notes) for name, found in groups.items()}
            table = joined("groups", runs, inner)
        else:
            table = _table(source, groups, reading, notes)
    if unscaled := [text for text in warnings if "scale type" in text]:
        raise table.error(f"its values cannot be scaled ({unscaled[0]}). Export the scaled values.")
    return table


def _table(source: Source, groups: dict[str, list[Any]], reading: Reading, notes: list[str]) -> Table:
    channels = [channel for found in groups.values() for channel in found]
    clocks = [c for c in channels if _is_clock(c, reading)]
    if reading.time is not None and not clocks:
        names = listed(dict.fromkeys(channel.name for channel in channels))
        raise InputError(f"{source.name}: has no channel {reading.time!r}. Give --time one of {names}.")
    dates = [c[0] for c in clocks if c.dtype.kind == "M"] + [
        d for c in channels if (d := _start(c)) is not None
    ]
    origin, notes = min(dates, default=_NO_DATE), list(notes)
    counts, signals = Counter(channel.name for channel in channels), {}
    for channel in channels:
        if channel.dtype.kind in "fiub" and all(channel is not clock for clock in clocks):
            name = channel.name if counts[channel.name] == 1 else f"{channel.group_name}.{channel.name}"
            load = partial(_load, source, channel, clocks, origin, reading, notes)
            signals[name] = Signal(load, _unit(channel))
    table = recording_table(source, signals, replace(reading, time=None))
    return replace(table, notes=(*dict.fromkeys(notes), *table.notes))


def _is_clock(channel: Any, reading: Reading) -> bool:
    name = channel.name
    if reading.time is not None:
        return bool(matching(reading.time, [name, f"{channel.group_name}.{name}"]))
    if channel.dtype.kind not in "fiu":
        return bool(channel.dtype.kind == "M")
    timelike = may_be_time(name) or (OWN_CLOCK.fullmatch(name) and time_unit(_unit(channel)))
    return is_time(name) or bool(timelike and (np.diff(channel[:].astype(float)) >= 0).all())


def _unit(channel: Any) -> str:
    return plain_unit(channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription"))


def _start(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _NO_DATE else None


def _load(
    source: Source, channel: Any, clocks: list[Any], origin: Any, reading: Reading, notes: list[str]
) -> tuple[Array | None, Array]:
    """A channel of times comes first: beside one, LabVIEW still writes an increment, of 1."""
    values, properties = channel[:], channel.properties
    own = [clock for clock in clocks if clock.group_name == channel.group_name]
    fitting = [clock for clock in own or clocks if len(clock) == len(channel)]
    if not own and "wf_increment" in properties and reading.time is None:
        fitting = []
    if _CUT in notes and len(own) == 1:  # the cut may fall between the last block's times and its values
        fitting = own
    if fitting and reading.dt is None:
        clock = next((c for c in fitting if is_time(c.name)), fitting[0])
        if len(fitting) > 1 and sum(is_time(c.name) for c in fitting) != 1:
            raise InputError(
                f"{source.name}: each of {listed(c.name for c in fitting)} could time {channel.name!r}. "
                "Choose with --time."
            )
        t = _seconds(source, clock, origin, reading, notes)
        return t[: len(values)], values[: len(t)]
    unit = time_unit(plain_unit(properties.get("wf_xunit_string")) or "s")
    if not properties.get("wf_increment", 0) > 0 or unit is None:
        return None, values
    t = properties.get("wf_start_offset", 0.0) + properties["wf_increment"] * np.arange(len(values))
    late = 0.0 if (start := _start(channel)) is None else (start - origin) / _SECOND
    return late + t * SECONDS_PER_UNIT[unit], values


def _seconds(source: Source, clock: Any, origin: Any, reading: Reading, notes: list[str]) -> Array:
    if clock.dtype.kind == "M":
        return np.asarray((clock[:] - origin) / _SECOND)
    column = pl.Series(clock.name, clock[:])
    table = Table(column.to_frame(), source, units={clock.name: _unit(clock)})
    return np.asarray(clock[:] * SECONDS_PER_UNIT[unit_of(table, column, reading.time_unit, notes)])
