"""Levels, such as a setpoint, that are logged more rarely than the signal or only when they change."""

from __future__ import annotations

import numpy as np

from trajcert.adapters.logs.columns.held import SHORTEST_HOLD
from trajcert.adapters.logs.columns.names import is_effort, is_setpoint
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.choice import meant
from trajcert.core.arrays import Array

# A level that is polled repeats more than this share of its samples. One that is written on either side of
# each change repeats half of them.
_REPEATS = 0.6
# A level jumps by this share of its range or more, where a coarse sensor creeps by single counts.
_JUMP = 0.1
# Without a telling name, a level that is written on change must be this many times rarer than the signal,
# and be written this often at most. Anything else may be a slow sensor.
_RARER, _MOST_WRITES = 50, 40
_REGULAR = 1.5  # the longest step of a clock over its shortest
# At regular times, two samples per level show polling. A script that steps regularly repeats fewer.
_REGULAR_REPEATS = 0.4
_SAME_TIME = 1e-3  # in sample times: two clocks' roundings differ by less


def is_level(name: str, values: Array, samples: int, reading: Reading) -> bool:
    """Whether `values` keep their level between samples. `samples` counts those of the fastest signal."""
    if reading.level and meant(reading.level, [name]):
        return True
    asked = any(meant(state, [name]) for state in reading.states or ())
    if not len(values := values[np.isfinite(values)]) or (asked and not is_setpoint(name)):
        return False
    jumps = np.abs(np.diff(values.astype(float)))
    repeats = len(jumps) > 0 and np.mean(jumps == 0) > _REPEATS
    if is_setpoint(name):
        return bool(repeats or len(values) * SHORTEST_HOLD <= samples)
    if jumps.any() and np.median(jumps[jumps > 0]) < _JUMP * np.ptp(values.astype(float)):
        return False
    rarer = SHORTEST_HOLD if is_effort(name) else _RARER
    return bool(repeats or (len(values) * rarer <= samples and len(values) <= _MOST_WRITES))


def changes_in(values: Array) -> int:
    """A coarse sensor keeps its value too, but changes more often than the level that it follows."""
    return int(np.count_nonzero(np.diff(values[np.isfinite(values)])))


def hold(known: Array, values: Array, t: Array) -> tuple[Array, Array]:
    """A level with `values` at the rising times `known`, at the rising times `t`.

    Returns its values (NaN where nothing is known) and a bound on their error. A level that is polled
    changed at some time since its last sample. The earliest is taken, since a step that is placed late
    would make the signal seem to settle sooner.
    """
    both = np.concatenate([known, t])
    known, t = np.split((both - both[0]).astype(float), [len(known)])
    values, slack = values.astype(float), _SAME_TIME * np.median(np.diff(t)) if len(t) > 1 else 0.0
    last = np.searchsorted(known, t + slack, "right") - 1
    held = np.where(last >= 0, values[last], np.nan)
    if not _is_polled(known, values):
        return held, np.zeros(len(t))
    held[t > known[-1] + np.diff(known).max() + slack] = np.nan
    between = np.isfinite(held) & (t > known[last] + slack)
    early = np.where(between, values[np.minimum(last + 1, len(values) - 1)], held)
    return early, np.nan_to_num(np.abs(early - held))


def _is_polled(known: Array, values: Array) -> bool:
    same, steps = np.diff(values) == 0, np.diff(known)
    if not same[:-1].any():  # a logger that writes on change may well repeat the last value when it stops
        return False
    return bool(same.mean() > (_REGULAR_REPEATS if steps.max() <= _REGULAR * steps.min() else _REPEATS))


def held_note(name: str, error: Array) -> str:
    if not error.any():
        return f"{name!r} is a level: it is held from each of its samples until the next."
    return (
        f"{name!r} is a held level, logged more rarely than the signal. Each of its steps is placed just "
        "after its last sample of the old value, which can only lengthen a settling time. To avoid that, "
        "log it with the signal, or only when it changes."
    )
