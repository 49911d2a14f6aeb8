"""What the rig needs from an adapter. Deadlines are values of `time.monotonic()`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError

_MOST_SAMPLES = 10_000_000  # of one run


class Run(NamedTuple):
    t: Array
    x: Array  # (samples, states); the rig cuts the run off at the first value that is not finite


Keep = Callable[[list[Run]], None]


class Backend(ABC):
    label: str  # names the simulator in messages
    identity: str | None  # changes whenever the dynamics may have; None where that cannot be told
    exact = False  # whether `sample` works
    batch: int | None = None  # runs per call; None lets the rig go by how long a call takes
    last_failure: str = ""  # why a run was cut short, where the simulator says

    @abstractmethod
    def run(self, starts: Array, durations: Array, dt: float, deadline: float, keep: Keep) -> None:
        """Hand the runs to `keep`: those that were finished, even if an error follows."""

    def sample(self, starts: Array, times: Array, deadline: float) -> Array:  # noqa: ARG002
        raise InputError(
            f"{self.label} cannot promise runs from exact starts at exact times. "
            "Use --bounds estimated, or give the dynamics as --system or in Python."
        )


def sample_counts(durations: Array, dt: float) -> Array:
    """How many samples, `dt` apart, span each duration."""
    steps = np.ceil(durations / dt * (1 - 1e-12))
    if steps.max() >= _MOST_SAMPLES:
        raise InputError(
            f"A run of {durations.max():g} s sampled every {dt:g} s has over {_MOST_SAMPLES:,} samples. "
            "Give a larger --dt, or ask for shorter runs."
        )
    return np.maximum(steps, 1).astype(np.int64) + 1


def blank_after_failure(x: Array) -> Array:
    """(runs, times, states), with NaN from each run's first value that is not finite."""
    valid = np.logical_and.accumulate(np.isfinite(x).all(axis=2), axis=1)
    return np.where(valid[:, :, None], x, np.nan)
