"""Times as whole numbers of a period."""

from __future__ import annotations

import math

# A fast map still needs a few steps to come in from afar.
_LEAST_PERIODS = 8


def periods_in(seconds: float, period: float) -> int:
    """How many whole periods fit, up to rounding."""
    return math.floor(seconds / period * (1 + 1e-12))


def in_whole_periods(tau: float, period: float | None) -> float:
    """A default tau, lengthened to end on a step."""
    return tau if period is None else period * max(math.ceil(min(tau / period, 1e15)), _LEAST_PERIODS)
