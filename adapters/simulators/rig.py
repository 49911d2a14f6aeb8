"""The engine's `Rig`, over any simulator."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np

from trajcert.adapters.simulators.archive import Archive
from trajcert.adapters.simulators.backend import Backend
from trajcert.adapters.simulators.pacing import Pacer
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Rollouts

# A few runs may fail by their starts. This many, with none that worked, is the simulator's fault.
_PATIENCE = 4


class RecordingRig:
    """Saves each batch below `folder` as it arrives; with no folder, runs stay in memory."""

    def __init__(self, backend: Backend, states: tuple[str, ...], folder: Path | None) -> None:
        self.states, self.exact = states, backend.exact
        self._backend = backend
        self._archive = Archive(folder, backend.identity, states)
        self._pacer = Pacer(backend.batch)
        self._asked = 0

    @property
    def saved(self) -> Rollouts | None:
        return self._archive.rollouts

    def record(self, starts: Array, durations: Array, dt: float, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        starts, durations = np.asarray(starts, float), np.asarray(durations, float)
        for rows in self._pacer.batches(len(starts), deadline):
            self._backend.run(starts[rows], durations[rows], dt, deadline, self._archive.add)
        self._asked += len(starts)
        if self._asked >= _PATIENCE and self.saved is None and time.monotonic() < deadline:
            raise no_runs(self._backend, self._asked)

    def sample(self, starts: Array, times: Array, seconds: float) -> Array:
        starts, times = np.asarray(starts, float), np.asarray(times, float)
        if not len(starts):
            return np.empty((0, len(times), len(self.states)))
        return self._backend.sample(starts, times, time.monotonic() + seconds)


def no_runs(backend: Backend, asked: int) -> InputError:
    return InputError(
        f"{backend.label} gave no run of two valid samples from any of {asked} starts. "
        f"Check it and the starts, or give a smaller --dt. {backend.last_failure}".rstrip()
    )
