"""The first runs on a simulator about which nothing is known, not even its pace."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.problem import Frame, given_frame
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.settings import Settings
from trajcert.search.planner.plan import DURATION

SAMPLES_PER_TIME_SCALE = 10
_PILOT_SAMPLES = 64
# Without --tau, the first runs last between these many time scales.
_SHORTEST, _LONGEST = 40, 400


def box_frame(settings: Settings) -> Frame:
    """The frame of the given box, around its middle where the equilibrium is still unknown."""
    if settings.equilibrium is not None:
        frame = given_frame(settings, np.array(settings.equilibrium))
    else:
        frame = None if settings.box is None else given_frame(settings, np.mean(settings.box, axis=1))
    if frame is None:
        raise InputError("Without logs the region must be given: use --box, or --radius with --equilibrium.")
    return frame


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


def _settling_paces(rig: Rig, frame: Frame, start: Array, pace: float, clock: Clock) -> float:
    """How long a run from `start` takes to come near rest; 0 if it does not."""
    paces = np.linspace(0, _LONGEST, _LONGEST + 1)
    z = frame.unit(rig.sample(start[None], pace * paces, clock.left)[0])
    moving = ~(np.abs(z - z[-1]).max(axis=1) <= 0.1)
    needed = 1.3 * float(paces[moving].max(initial=0))
    return needed if needed <= _LONGEST else 0.0


def first_runs(rig: Rig, settings: Settings, budget: int, clock: Clock) -> int:
    """Record a first batch. Returns the number of trial runs, which are not kept."""
    frame = box_frame(settings)
    starts = first_starts(frame, 6 * len(frame.low), settings.seed)
    dt, trials = settings.sample_time, 0
    if dt is None and rig.exact:
        pace, trials = measure_pace(rig, frame, starts[0], settings.tau or 1.0, clock)
        dt = pace / SAMPLES_PER_TIME_SCALE
    elif dt is None:
        if settings.tau is None:
            raise InputError("With this simulator and no logs, give --tau or --dt to size the first runs.")
        dt = settings.tau / 300
    pace, paces = SAMPLES_PER_TIME_SCALE * dt, 0.0
    # The default eps and tau go by these runs, so a lightly damped system needs long ones.
    if settings.tau is None and 0 < trials < budget - 1:
        paces, trials = _settling_paces(rig, frame, starts[0], pace, clock), trials + 1
    duration = DURATION * settings.tau if settings.tau else max(paces, _SHORTEST) * pace
    starts = starts[: max(1, budget - trials)]
    rig.record(starts, np.full(len(starts), duration), min(dt, duration / 50), clock.left)
    return trials
