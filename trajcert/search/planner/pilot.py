"""The first runs on a simulator about which nothing is known, not even its pace."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.problem import DURATION, Frame
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.settings import Settings
from trajcert.evidence.pacing import first_starts, measure_pace, trial_frame

SAMPLES_PER_TIME_SCALE = 10
# Without --tau, the first runs last between these many time scales.
_SHORTEST, _LONGEST = 40, 400


def _settling_paces(rig: Rig, frame: Frame, start: Array, pace: float, clock: Clock) -> float:
    """How long a run from `start` takes to come near rest; 0 if it does not."""
    paces = np.linspace(0, _LONGEST, _LONGEST + 1)
    z = frame.unit(rig.sample(start[None], pace * paces, clock.left)[0])
    moving = ~(np.abs(z - z[-1]).max(axis=1) <= 0.1)
    needed = 1.3 * float(paces[moving].max(initial=0))
    return needed if needed <= _LONGEST else 0.0


def first_runs(rig: Rig, settings: Settings, budget: int, clock: Clock) -> int:
    """Record a first batch. Returns the number of trial runs, which are not kept."""
    frame = trial_frame(settings)
    starts = first_starts(frame, 6 * len(frame.low), settings.seed)
    if settings.can_start is not None:
        starts = starts.clip(*np.array(settings.can_start).T)
        starts = starts[np.sort(np.unique(starts, axis=0, return_index=True)[1])]
    if settings.period is not None:
        return _first_steps(rig, frame, starts, settings, budget, clock)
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


def _first_steps(rig: Rig, frame: Frame, starts: Array, settings: Settings, budget: int, clock: Clock) -> int:
    """The same for a map, whose pace is its period."""
    period, steps, trials = settings.period or 0.0, 0.0, 0
    if settings.tau is None and rig.exact and budget > 2:
        steps, trials = _settling_paces(rig, frame, starts[0], period, clock), 1
    duration = DURATION * settings.tau if settings.tau else max(steps, _SHORTEST) * period
    starts = starts[: max(1, budget - trials)]
    rig.record(starts, np.full(len(starts), duration), period, clock.left)
    return trials
