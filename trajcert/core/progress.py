"""How long work tells its caller where it is, and learns when to stop."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

# Called with the name of a stage and the share of it that is done, or None where that is unknown.
Progress = Callable[[str, float | None], None]


def silent(stage: str, share: float | None) -> None:
    """Report no progress."""


@dataclass
class Clock:
    """The time budget of one call."""

    limit: float
    report: Progress = silent
    began: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return self.limit - self.elapsed
