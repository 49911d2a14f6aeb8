"""Trial runs that show how fast an unknown simulator moves."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.problem import Frame
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig

_PILOT_SAMPLES = 64


def first_starts(frame: Frame, count: int, seed: int) -> Array:
    """Starts spread over the sides of the box, from where runs sweep through its inside.

    The first is far from the equilibrium, so that its run can set the pace.
    """
    from scipy.stats import qmc

    spread = 2 * qmc.Halton(len(frame.low), seed=seed).random(count) - 1
    if len(frame.low) > 1:
        spread /= np.abs(spread).max(axis=1, keepdims=True)
    else:
        spread[:2, 0] = np.array([1, -1])[:count] * (1 if frame.high[0] >= 1 else -1)
    starts = (frame.low + frame.high) / 2 + spread
    if np.abs(starts[0]).max() < 0.9:
        starts[0] -= 2 * spread[0]
    return frame.state(starts)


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
