"""What measured returns show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from trajcert.core.arrays import Array, Columns
from trajcert.evidence.measured.response import Response

# The band is at least this many times as wide as the signal strays at rest.
ROOM = 1.25


@dataclass
class Shells(Columns):
    """Ranges of a step's size, of a release's offset or of a ring-down's amplitude."""

    low: Array
    high: Array
    certified: Array
    returned: Array  # bounds the size at `time` from any start in the range
    time: Array
    witness: Array  # the index of a response that vouches for it


@dataclass(frozen=True, kw_only=True)
class Promise:
    """From every start of a size in [−down, up]. Arrays have an entry per signal, counted from its rest."""

    starts: Literal["rest", "free"]
    down: float
    up: float
    band: Array
    time: Array
    low: Array
    high: Array
    overrun: float
    # The size V is the largest |error| / scale over the last `window` seconds.
    scale: Array
    window: float
    alpha: float
    tau: float
    eps: float
    overshoot: float
    precision: float
    witnesses: list[Response]
    shells: Shells
    calibration: dict[str, Any]
    envelope: Array  # rows of a time and a bound on the first signal's error from then on
    returns: Array  # rows of a start's size and the size that was measured `tau` later
