"""Whether logs call for tubes around a fit, or for measured returns."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from trajcert.core.certificate import Certificate
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.smoothing import reading_step
from trajcert.evidence.measured.signals import least_swing, noise_of, turning_points

# With this many runs per state, the logs were made to fill the state space.
_RUNS_PER_STATE = 10


def fills_state_space(runs: int, states: int) -> bool:
    return states > 1 and runs >= _RUNS_PER_STATE * states


def tubes_may_serve(logs: Rollouts, settings: Settings) -> bool:
    """False only where a fit could not certify, so that no time goes into it."""
    states = len(logs.states)
    if settings.box is not None and settings.wide_sides < states:
        return False
    if states > 2:
        return fills_state_space(len(logs), states)
    if states == 2:
        return True
    # A single state cannot turn back: a signal that does has another behind it.
    quantum = reading_step(logs.x, logs.offsets)
    runs = [logs.x[a:b] for a, b in pairwise(logs.offsets) if b - a > 4]
    least = [max(float(least_swing(noise_of(y), quantum)[0]), 0.01 * np.ptp(y)) for y in runs]
    turning = sum(len(turning_points(y[:, 0], swing)) > 1 for y, swing in zip(runs, least, strict=True))
    return 2 * turning < len(runs)


def tubes_should_answer(found: Certificate) -> bool:
    """Whether what the tubes found stands, or measured returns get their turn."""
    many = fills_state_space(found.logged, len(found.states))
    return found.verdict == "certified" or (
        many and (found.verdict != "inconclusive" or found.alpha is not None)
    )
