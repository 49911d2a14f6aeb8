"""Tell a gap in a recording from sample times that are merely uneven."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array, batches

# A dropout is this many times longer than the usual step on either side of it...
_LONGER = 4.5
# ...and this many times further from the usual step than the longer steps there are.
_IRREGULAR = 8.0
_NEIGHBOURS = 12


def find_dropouts(t: Array, joined: Array) -> Array:
    """The steps, from sample k to k + 1, that skip too much. `joined` marks steps within a run."""
    if not joined.any():
        return np.zeros(0, np.int64)
    step = np.where(joined, np.diff(t), np.nan)
    padded = np.pad(step, _NEIGHBOURS, constant_values=np.nan)
    shortest = np.fmin(padded[_NEIGHBOURS - 1 : -_NEIGHBOURS - 1], padded[_NEIGHBOURS + 1 : 1 - _NEIGHBOURS])
    suspects, run = np.flatnonzero(step > _LONGER * shortest), np.pad(np.cumsum(~joined), _NEIGHBOURS, "edge")
    found = []
    for part in batches(len(suspects), 100_000):
        at = suspects[part] + _NEIGHBOURS
        allowed = np.zeros(len(at))
        # Each side by itself, so that a solver's change of step is no dropout.
        for side in (-1, 1):
            around = at[:, None] + side * np.arange(1, _NEIGHBOURS + 1)
            steps = np.sort(np.where(run[around] == run[at, None], padded[around], np.nan), axis=1)
            count = np.isfinite(steps).sum(axis=1)
            usual, long = (
                steps[np.arange(len(at)), (share * (count - 1)).astype(int)] for share in (0.5, 0.85)
            )
            allowed = np.fmax(allowed, np.maximum(_LONGER * usual, usual + _IRREGULAR * (long - usual)))
        found.append(suspects[part][padded[at] > allowed])
    return np.concatenate(found)
