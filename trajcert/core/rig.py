"""What the engine needs from a simulator. The adapters provide it."""

from __future__ import annotations

from typing import Protocol

from trajcert.core.arrays import Array
from trajcert.core.rollouts import Rollouts


class Rig(Protocol):
    """Starts are rows, in the state's own coordinates. `dt` is the wanted time between samples."""

    @property
    def states(self) -> tuple[str, ...]: ...

    @property
    def exact(self) -> bool:
        """Whether runs come from exactly the starts and times asked for. Only then does `sample` work."""

    @property
    def saved(self) -> Rollouts | None:
        """Every run recorded so far, by this call or an earlier one with the same simulator."""

    def record(self, starts: Array, durations: Array, dt: float, seconds: float) -> None:
        """Make the runs, or as many as `seconds` of wall time allow, and add them to `saved`."""

    def sample(self, starts: Array, times: Array, seconds: float) -> Array:
        """(starts, times, states) at `times`, which begin at 0; NaN once a run has failed. Not saved."""
