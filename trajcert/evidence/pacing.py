"""Trial runs that show how fast an unknown simulator moves."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.problem import Frame, box_frame, rough_spans
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.settings import Settings
from trajcert.core.thin_boxes import spans_of_runs

_PILOT_SAMPLES = 64
# A flat state in a trial run gets this many times the scale of the others, and is watched for so many paces.
_VAST, _SWEEP_PACES = 1e9, 6


def first_starts(frame: Frame, count: int, seed: int) -> Array:
    """Starts spread over the sides of the box, from where runs sweep through its inside.

    The first is far from the equilibrium, so that its run can set the pace.
    """
    from scipy.stats import qmc

    wide = ~frame.flat
    spread = 2 * qmc.Halton(int(wide.sum()), seed=seed).random(count) - 1
    if wide.sum() > 1:
        spread /= np.abs(spread).max(axis=1, keepdims=True)
    else:
        spread[:2, 0] = np.array([1, -1])[:count] * (1 if frame.high[wide][0] >= 1 else -1)
    starts = np.tile(frame.box.mean(axis=0), (count, 1))
    starts[:, wide] += spread
    if np.abs(starts[0, wide]).max() < 0.9:
        starts[0, wide] -= 2 * spread[0]
    return np.where(wide, frame.state(starts), frame.sides[0])


def trial_frame(settings: Settings) -> Frame:
    """The frame of the given box. Flat states, whose scale is still unknown, count for nothing in it."""
    spans = rough_spans(settings)
    return box_frame(settings, None if spans is None else _VAST * spans)


def swept_frame(rig: Rig, settings: Settings, start: Array, pace: float, clock: Clock) -> Frame:
    """The frame of a thin box, with each flat state scaled by how far the run from `start` takes it."""
    frame, times = trial_frame(settings), pace * np.linspace(0, _SWEEP_PACES, _PILOT_SAMPLES + 1)
    z = frame.unit(rig.sample(start[None], times, clock.left)[0])
    return box_frame(settings, spans_of_runs(frame, np.nanmax(np.abs(z), axis=0, keepdims=True)))


def measure_pace(rig: Rig, frame: Frame, start: Array, guess: float, clock: Clock) -> tuple[float, int]:
    """The time in which a run from `start` moves by the box's half-width, and the trial runs that took."""
    duration = guess
    for trials in range(1, 13):
        z = frame.unit(rig.sample(start[None], np.linspace(0, duration, _PILOT_SAMPLES + 1), clock.left)[0])
        moves = np.abs(np.diff(z, axis=0)).max(axis=1)[frame.gauge(z[:-1]) <= 1.5]
        step = float(np.nan_to_num(moves, nan=np.inf).max())
        if 1e-3 <= step <= 0.25:
            return duration / _PILOT_SAMPLES / step, trials
        duration *= 1 / 16 if step > 0.25 else min(0.03 / max(step, 1e-300), 1e3)
    raise InputError(
        f"The simulator's run from {start.tolist()} either never moves or fails at once, whatever its "
        "length. Check the simulator and the box, or give --dt and --tau."
    )
