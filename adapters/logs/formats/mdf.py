"""ASAM MDF files, of versions 3 and 4."""

from __future__ import annotations

import gc
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from trajcert.adapters.extras import import_extra
from trajcert.adapters.logs.columns.names import plain_unit
from trajcert.adapters.logs.formats.chatter import quiet
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.recording import Signal, recording_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.rollouts import Source

_BY_TIME = 1  # a master channel's sync type; others count angle, distance or records


def read_mdf(path: Path, source: Source, reading: Reading) -> Table:
    asammdf = import_extra("asammdf", "mdf", f"{source.name}: reading it")
    with quiet("asammdf"), _opened(asammdf, path) as file:
        places = [
            (channel.name, group, index)
            for group, found in enumerate(file.groups)
            for index, channel in enumerate(found.channels)
            if index != file.masters_db.get(group) and found.channel_group.cycles_nr
        ]
        counts, signals = Counter(name for name, _, _ in places), {}
        for name, group, index in places:
            unit = plain_unit(_unit(file.groups[group].channels[index]))
            unique = name if counts[name] == 1 else f"group{group}.{name}"
            signals[unique] = Signal(partial(_load, file, group, index), unit)
        return recording_table(source, signals, reading)


def _opened(asammdf: Any, path: Path) -> Any:
    try:
        return asammdf.MDF(path, process_bus_logging=False)
    except Exception as error:  # noqa: BLE001 (raised again below)
        cause = str(error) or type(error).__name__
        # The half-built reader fails again when it is collected, which would print a traceback.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(cause)


def _unit(channel: Any) -> str:
    """The channel's own unit overrides that of its conversion, which channels may share."""
    return getattr(channel, "unit", "") or getattr(channel.conversion, "unit", "")


def _load(file: Any, group: int, index: int) -> tuple[Array | None, Array]:
    """The physical values. A sample that is marked invalid is missing, so that it splits the run."""
    signal = file.get(group=group, index=index, ignore_invalidation_bits=True)
    values = signal.samples
    if signal.invalidation_bits is not None and values.ndim == 1 and values.dtype.kind in "fiu":
        values = np.where(np.asarray(signal.invalidation_bits), np.nan, values)
    master = file.masters_db.get(group)
    timed = (
        master is not None and getattr(file.groups[group].channels[master], "sync_type", _BY_TIME) == _BY_TIME
    )
    return signal.timestamps if timed else None, values
