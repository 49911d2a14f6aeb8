"""How many runs to ask of a simulator at once."""

from __future__ import annotations

import time
from collections.abc import Iterator

_SECONDS_PER_BATCH = 2.0
_GROWTH = 4


class Pacer:
    """Batches of a fixed size, or else of about two seconds: no more than that is lost in a crash."""

    def __init__(self, fixed: int | None) -> None:
        self._fixed = fixed
        self._size = fixed or 1

    def batches(self, count: int, deadline: float) -> Iterator[slice]:
        done = 0
        while done < count and (began := time.monotonic()) < deadline:
            size = min(self._size, count - done)
            yield slice(done, done + size)
            done += size
            if self._fixed is None:
                now = time.monotonic()
                fitting = size * min(_SECONDS_PER_BATCH, max(deadline - now, 0)) / max(now - began, 1e-9)
                self._size = max(1, min(int(fitting), max(self._size, _GROWTH * size)))
