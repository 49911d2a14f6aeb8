"""Runs of the user's simulator, which may be noisy and may not start where asked."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from trajcert.audit.attack.logs import calibrated_noise, logged_runs
from trajcert.audit.attack.promises import Run
from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.inputs import Inputs
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import SIGMAS

# The samples of a run where nothing tells the simulator's pace, and the most in any case.
_SAMPLES, _MOST_SAMPLES = 600, 20_000
# The error of a simulator's own solver, as a share of how far the run swings.
_SOLVER_ERROR = 1e-5


class Simulation:
    """Where the certificate rests on recorded runs, these are recorded too, so that none is ever lost."""

    def __init__(self, certificate: Certificate, inputs: Inputs) -> None:
        assert inputs.rig is not None, "there is something to attack"
        self.certificate, self.rig = certificate, inputs.rig
        self.records = inputs.rollouts is not None or not self.rig.exact
        # The simulator keeps the time step that it had, since its own accuracy may depend on that.
        self.dt = (
            certificate.period
            or inputs.settings.sample_time
            or (certificate.calibration or {}).get("sample_time")
            or (inputs.rollouts.dt if inputs.rollouts else None)
        )

    def runs(self, starts: Array, duration: float, deadline: float) -> list[Run]:
        dt, seconds = self.dt or duration / _SAMPLES, deadline - time.monotonic()
        t = dt * np.arange(1 + min(math.ceil(duration / dt), _MOST_SAMPLES))
        runs = self._recorded(starts, t, seconds) if self.records else self._sampled(starts, t, seconds)
        asked = set(map(tuple, starts))
        return [self._with_errors(run, tuple(run.x[0]) in asked) for run in runs]

    def again(self, run: Run, until: float) -> Run:  # noqa: ARG002
        """A simulator has no more careful way."""
        return run

    def _recorded(self, starts: Array, t: Array, seconds: float) -> list[Run]:
        earlier = len(self.rig.saved or ())
        self.rig.record(starts, np.full(len(starts), t[-1]), t[1], seconds)
        if (saved := self.rig.saved) is None or len(saved) == earlier:
            return []
        first = saved.offsets[earlier]
        offsets, names = saved.offsets[earlier:] - first, saved.names[earlier:]
        return logged_runs(
            self.certificate, Rollouts(saved.states, saved.t[first:], saved.x[first:], offsets, names)
        )

    def _sampled(self, starts: Array, t: Array, seconds: float) -> list[Run]:
        runs, noise = [], SIGMAS * calibrated_noise(self.certificate)
        for start, x in zip(starts, self.rig.sample(starts, t, seconds), strict=True):
            seen = np.vstack([start, x[1:][np.logical_and.accumulate(np.isfinite(x[1:]).all(axis=1))]])
            runs.append(Run(t[: len(seen)], seen, noise + 0 * seen, np.zeros(0, int)))
        return runs

    def _with_errors(self, run: Run, as_asked: bool) -> Run:
        """A run that begins exactly where it was asked to is certified from there, even on the set's edge."""
        error = run.error + _SOLVER_ERROR * np.abs(run.x - self.certificate.equilibrium).max(axis=0)
        if not as_asked:
            return replace(run, error=error)
        error[0] = 0
        return replace(run, error=error, starts=np.union1d([0], run.starts))
