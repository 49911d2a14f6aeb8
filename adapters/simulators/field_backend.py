"""Runs of a vector field, integrated in float64 on a torch device."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch

from trajcert.adapters.simulators.backend import Backend, Keep, Run, sample_counts
from trajcert.adapters.simulators.integrator import Field, integrate
from trajcert.core.arrays import Array, batches

# Numbers per batch: few enough for a CPU's cache, and on any device a bounded output.
_STATES_ON_CPU = 2**15
_OUTPUT = 2**24


@dataclass
class FieldBackend(Backend):
    label: str
    identity: str | None
    field: Field
    scale: Array | None
    device: torch.device
    exact = True
    batch: int | None = 1024
    last_failure: str = "The dynamics are not finite there, diverge, or are too stiff for an explicit method."

    def run(self, starts: Array, durations: Array, dt: float, deadline: float, keep: Keep) -> None:
        counts = sample_counts(durations, dt)
        times = dt * np.arange(counts.max())
        for rows in self._batches(starts, times):
            x = self.advance(starts[rows], times, counts[rows], deadline)
            keep([Run(times[:count], run[:count]) for run, count in zip(x, counts[rows], strict=True)])

    def sample(self, starts: Array, times: Array, deadline: float) -> Array:
        x = np.empty((len(starts), len(times), starts.shape[1]))
        counts = np.full(len(starts), len(times))
        for rows in self._batches(starts, times):
            x[rows] = self.advance(starts[rows], times, counts[rows], deadline)
        return x

    def advance(self, starts: Array, times: Array, counts: Array, deadline: float) -> Array:
        """States (rows, times, states). Row k has its first `counts[k]`, or NaN from a failure on."""
        return integrate(self.field, starts, times, counts, self.scale, self.device, deadline)

    def _batches(self, starts: Array, times: Array) -> list[slice]:
        numbers = min(_OUTPUT // len(times), _STATES_ON_CPU if self.device.type == "cpu" else _OUTPUT)
        return list(batches(len(starts), numbers // starts.shape[1]))
