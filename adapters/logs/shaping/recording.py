"""What instruments' files share: named signals, each with a unit and times of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trajcert.adapters.logs.columns.names import is_run, is_setpoint, matching
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.align import aligned
from trajcert.adapters.logs.shaping.channels import Channel
from trajcert.adapters.logs.shaping.choice import choices, expand, undecided
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_PLAIN_SIGNALS = 12  # a larger recording mixes states with much else, and is slow to load whole
_TIME = "time"


@dataclass(frozen=True)
class Signal:
    # Its times in seconds, or None if the file gives none, and its values. Called only where they are needed.
    load: Callable[[], tuple[Array | None, Array]]
    unit: str = ""


def loaded(t: Array | None, values: Array, unit: str = "") -> Signal:
    return Signal(lambda: (t, values), unit)


def recording_table(
    source: Source,
    signals: Mapping[str, Signal],
    reading: Reading,
    notes: Sequence[str] = (),
    usual: Sequence[str] = (),
) -> Table:
    """The table of the chosen `signals`. `usual` are the states where the format itself tells them."""
    few = len(signals) <= _PLAIN_SIGNALS
    if not signals or not (reading.states or usual or few):
        raise undecided(source, signals)
    states = expand(source, reading.states, signals) if reading.states else tuple(usual)
    if states and reading.level:
        states = tuple(dict.fromkeys((*states, *expand(source, [reading.level], signals))))
    roles = [*expand(source, [reading.run], signals)] if reading.run else [n for n in signals if is_run(n)]
    chosen = dict.fromkeys((*(states or signals), *roles))
    others = [name for name in signals if name not in chosen and (few or is_setpoint(name))]
    (channels, untimed), (spare, _) = _channels(signals, [*chosen]), _channels(signals, others)
    if missing := [name for name in states if all(name != channel.name for channel in channels)]:
        raise InputError(
            f"{source.name}: {listed(missing)} holds no single numbers. Leave it out of --states."
        )
    if not channels:
        raise undecided(source, ())
    time = _TIME
    while time in signals:
        time += "_"
    if reading.time is not None and not matching(reading.time, [_TIME]):
        raise InputError(f"{source.name}: each signal has times of its own. Drop --time.")
    if untimed and reading.dt is None:
        raise InputError(
            f"{source.name}: gives no times for {choices(untimed)}. Give the sample time in seconds with "
            "--dt, or choose other --states."
        )
    if reading.dt is not None:
        if not all(np.array_equal(channel.t, channels[0].t) for channel in channels):
            raise InputError(
                f"{source.name}: its signals differ in their times or lengths, which --dt cannot replace. "
                "Drop --dt, or choose --states that were sampled together."
            )
        spare = [channel for channel in spare if np.array_equal(channel.t, channels[0].t)]
    table = aligned(source, channels, time, reading, spare)
    if unused := [name for name in signals if name not in table.frame.columns]:
        notes = (*notes, f"Signals not used: {choices(unused)}.")
    timed = reading.dt is None
    return replace(
        table,
        frame=table.frame if timed else table.frame.drop(time),
        notes=(*notes, *table.notes),
        units={**table.units, time: "s"},
        reading=replace(reading, states=states or None, time=time if timed else None, time_unit=None),
    )


def _channels(signals: Mapping[str, Signal], names: Sequence[str]) -> tuple[list[Channel], list[str]]:
    """Those of `names` that hold numbers, and the names of any that count samples for want of times."""
    channels, untimed = [], []
    for name in names:
        t, values = signals[name].load()
        if values.ndim == 1 and values.dtype.kind in "fiub" and len(values):
            untimed += [name] if t is None else []
            t = np.arange(len(values)) if t is None else t
            channels.append(
                Channel(name, t.astype(float), {name: values.astype(float)}, {name: signals[name].unit})
            )
    return channels, untimed
