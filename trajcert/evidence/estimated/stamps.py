"""Recognise time stamps that jitter around a steady clock, as when a computer stamps samples on arrival."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import roughness

# Stamps within this share of a period of their clock are left alone: rounding does as much.
_STEADY = 1e-4
# Stamps further than this many periods from the clock show a pause or a change of rate, not jitter.
_LOOSEST = 2.0
# A run takes the steady clock unless that makes it rougher, and none does unless it makes them, taken
# together, smoother by this factor. Uneven stamps may be right, as a variable-step solver's are.
_SMOOTHER = 0.9
_STENCIL = 6
_MOST_STENCILS = 50_000
_LEAST_SAMPLES = 12


def steady_clock(rollouts: Rollouts) -> tuple[Rollouts, float]:
    """The runs on the clock that their samples really keep, and the stamps' deviation from it in seconds.

    The deviation is 0, and the runs are unchanged, where the stamps are right.
    """
    t, steady = rollouts.t, None
    spans = list(zip(rollouts.offsets[:-1], rollouts.offsets[1:], strict=True))
    for run in _uneven_runs(rollouts):
        rows = slice(*spans[run])
        if (ticks := _ticks(t[rows])) is not None:
            steady = t.copy() if steady is None else steady
            steady[rows] = ticks
    if steady is None:
        return rollouts, 0.0
    run = rollouts.run_of_sample
    first = np.flatnonzero((run[:-_STENCIL] == run[_STENCIL:]) & (steady != t)[1 : 1 - _STENCIL])
    first = first[:: 1 + len(first) // _MOST_STENCILS]
    stencils = first + np.arange(_STENCIL + 1)[:, None]
    stamped, clocked = (roughness(times, rollouts.x, stencils) ** 2 for times in (t, steady))
    # Each state counts in units of its own roughness, so that the quietest sensor tells the most.
    unit = np.minimum(stamped.mean(axis=0), clocked.mean(axis=0)) + 1e-300
    stamped, clocked = (
        np.bincount(run[first], (r / unit).sum(axis=1), len(spans)) for r in (stamped, clocked)
    )
    if not clocked.sum() < _SMOOTHER * stamped.sum():
        return rollouts, 0.0
    taken = (_SMOOTHER * clocked <= stamped)[run] & (steady != t)
    # The clock starts at a run's first stamp, which is itself off: that doubles the variance.
    return replace(rollouts, t=np.where(taken, steady, t)), float(np.std((t - steady)[taken]) / np.sqrt(2))


def _uneven_runs(rollouts: Rollouts) -> Array:
    lengths, first = np.diff(rollouts.offsets), rollouts.offsets[:-1]
    steps = np.diff(rollouts.t, append=0.0)
    steps[rollouts.offsets[1:] - 1] = steps[first]
    spread = np.maximum.reduceat(steps, first) - np.minimum.reduceat(steps, first)
    return np.flatnonzero((lengths >= _LEAST_SAMPLES) & (spread > _STEADY * steps[first]))


def _ticks(stamps: Array) -> Array | None:
    """The steady clock nearest to one run's stamps, with or without lost samples; None if none is near."""
    steps, since = np.diff(stamps), stamps - stamps[0]
    with_losses = np.r_[0, np.cumsum(np.round(steps / np.median(steps)).clip(min=1))]
    clocks = []
    for count in (np.arange(len(stamps)), with_losses):
        period, phase = np.polyfit(count, since, 1)
        clocks.append((float(np.abs(since - phase - period * count).max() / period), period, count))
    furthest, period, count = min(clocks, key=lambda clock: clock[0])
    # Witnesses are named by their times, so the period is rounded to come out the same on any machine.
    return stamps[0] + float(np.float32(period)) * count if _STEADY < furthest < _LOOSEST else None
