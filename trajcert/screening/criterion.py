"""When a run counts as settled, and how near it came to failing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.adapters.simulators.backend import Run
from trajcert.adapters.simulators.ledger import is_whole
from trajcert.core.arrays import Array

# A sample that is meant to fall on `within` may be later by rounding.
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Trial:
    """What is kept of a run. Each array has an entry per state."""

    start: Array
    status: str  # "settled", "unsettled", or "broke_off" if the simulator did not reach the end
    lasted: float
    times: Array  # from when on every sample is in the band; inf if the last is not
    tail: Array  # the furthest from rest, from `within` on
    late: Array  # the state less its rest, at `within`
    low: Array
    high: Array
    severity: float  # orders runs: from 0 to 1 if settled, to 2 if unsettled, to 3 if broken off


@dataclass(frozen=True, eq=False)
class Criterion:
    """Every sample from `within` to `duration` lies in rest ± band."""

    rest: Array
    band: Array  # inf for a state that is not judged
    within: float
    duration: float
    dt: float

    def judge(self, start: Array, run: Run) -> Trial:
        t, error = run.t, run.x - self.rest
        outside = ~(np.abs(error) <= self.band)
        entered = np.where(outside.any(axis=0), len(t) - outside[::-1].argmax(axis=0), 0)
        times = np.r_[t, np.inf][entered]
        due = int(np.searchsorted(t, self.within * _ROUNDING, side="right")) - 1
        tail = np.abs(error[due:]).max(axis=0)
        excess = float((tail / self.band).max())
        if not is_whole(run, self.duration):
            status, severity = "broke_off", 3 - t[-1] / self.duration
        elif outside[due:].any():
            status, severity = "unsettled", 2 - 1 / (1 + np.log1p(excess))
        else:
            # Times fall on samples, so many runs tie. The size of the tail then decides.
            status, severity = "settled", (times.max() + excess * self.dt) / (self.within + 2 * self.dt)
        low, high = run.x.min(axis=0), run.x.max(axis=0)
        return Trial(start, status, float(t[-1]), times, tail, error[due], low, high, float(severity))
