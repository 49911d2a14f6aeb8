"""Signals with times of their own, and their interpolation at the times of the slowest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source

_DROPOUT = 2.5  # in usual steps: jitter and one lost sample stay below it
_MARGIN = 2.0  # between samples, a signal may bend more than the samples show


@dataclass(frozen=True, eq=False)
class Channel:
    """Signals that share their times. Times that are whole numbers stay so, to keep all their digits."""

    name: str
    t: Array
    signals: dict[str, Array]
    units: Mapping[str, str] = field(default_factory=dict)  # of the signals that have one

    def apart(self) -> list[Channel]:
        return [replace(self, signals={name: x}) for name, x in self.signals.items()]

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.t).astype(float))) if len(self.t) > 1 else np.inf


def at_slowest(source: Source, channels: Sequence[Channel], time: str) -> Table:
    """The slowest channel gives the times, so that no sample is made up and the error is least."""
    if all(np.array_equal(channel.t, channels[0].t) for channel in channels):
        signals = {name: x for channel in channels for name, x in channel.signals.items()}
        return Table(pl.DataFrame({time: channels[0].t} | signals), source)
    channels = [_increasing(source, channel) for channel in channels]
    base = max(channels, key=lambda channel: channel.step)
    start, end = max(c.t[0] for c in channels), min(c.t[-1] for c in channels)
    shared = (base.t >= start) & (base.t <= end)
    t = base.t[shared]
    if len(t) < 2:
        raise InputError(
            f"{source.name}: {' and '.join(dict.fromkeys(repr(c.name) for c in channels))} share no stretch "
            "of time. Choose --states that were recorded together, by one clock."
        )
    columns, errors, notes = {time: t}, {}, []
    for channel in channels:
        for name, x in channel.signals.items():
            if channel is base or np.array_equal(channel.t, base.t):
                columns[name] = x[shared]
            else:
                columns[name], errors[name] = _interpolate(channel.t, x.astype(float), t)
                notes.append(
                    f"{name!r} is interpolated at the times of {base.name!r}, with an error of up to "
                    f"{errors[name].max():.3g}, judged by its curvature."
                )
    if outside := int((~shared).sum()):
        notes.append(f"Left out samples of {base.name!r} from before or after another signal ({outside}).")
    return Table(pl.DataFrame(columns), source, tuple(notes), errors)


def _increasing(source: Source, channel: Channel) -> Channel:
    steps = np.diff(channel.t)
    bad = ~(steps >= 0)
    for x in channel.signals.values():
        bad |= (steps == 0) & ~np.isclose(x[1:], x[:-1], rtol=0, atol=0, equal_nan=True)
    if bad.any():
        k = int(bad.argmax())
        raise InputError(
            f"{source.name}: the time of {channel.name!r} goes from {channel.t[k]} to {channel.t[k + 1]} at "
            f"sample {k + 2}, so it cannot be aligned. Cut the log there, or choose --states of one clock."
        )
    new = np.r_[True, steps > 0]
    if new.sum() < 3:
        raise InputError(f"{source.name}: {channel.name!r} has under 3 samples. Leave it out of --states.")
    return Channel(channel.name, channel.t[new], {name: x[new] for name, x in channel.signals.items()})


def _interpolate(known: Array, x: Array, t: Array) -> tuple[Array, Array]:
    """The chord through the neighbours a and b, and its error: at most |x''| (t - a) (b - t) / 2."""
    x = np.where(np.isfinite(x), x, np.nan)
    steps = np.diff(known).astype(float)
    slopes = np.where(steps <= _DROPOUT * np.median(steps), np.diff(x) / steps, np.nan)
    bends = np.r_[np.nan, np.abs(np.diff(slopes)) / (steps[1:] + steps[:-1]), np.nan]  # |x''| / 2
    left = np.minimum(np.searchsorted(known, t, "right") - 1, len(steps) - 1)
    after, before = (t - known[left]).astype(float), (known[left + 1] - t).astype(float)
    error = _MARGIN * np.fmax(bends[left], bends[left + 1]) * after * before
    values = np.where(np.isnan(error), np.nan, x[left] + slopes[left] * after)
    values = np.where(after == 0, x[left], np.where(before == 0, x[left + 1], values))
    return values, np.where(np.isfinite(values), np.nan_to_num(error), 0.0)
