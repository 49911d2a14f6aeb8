"""An *outlook* bounds the whole future of some starts.

It is a row of 3 · states numbers, in unit coordinates: for each state the time from which it is within its
band, then the largest −z, then the largest z. The last two parts are its *sweep*. Infinity stands for "not
known". The least of two outlooks of the same starts, entry by entry, is one too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from trajcert.core.arrays import Array

# Gives for each radius the outlook of the certified starts whose norm is at most that.
Outlooks = Callable[[Array], Array]


def furthest(sweep: Array) -> Array:
    """The largest |z| of each state, from sweeps (..., 2 · states)."""
    return np.asarray(np.maximum(*np.split(sweep, 2, axis=-1)))


def followed_by(time: Array, stay: tuple[Array, Array], sweep: Array, later: Array) -> Array:
    """The outlooks of starts that are, after `time` (rows,), where the outlook `later` holds.

    Until then they keep within `sweep`. Each state is within its band between the two times of `stay`,
    each (rows, states), which may lie before or after `time`.
    """
    states = later.shape[1] // 3
    settled = time[:, None] + later[:, :states]
    times = np.where(settled <= stay[1], np.minimum(stay[0], settled), settled)
    return np.concatenate([times, np.maximum(sweep, later[:, states:])], axis=1)


def staircase(radii: Array, outlooks: Array) -> Outlooks:
    """From the outlooks of balls with ascending radii. Beyond the last, nothing is known."""
    padded = np.r_[outlooks, np.full((1, outlooks.shape[1]), np.inf)]
    return lambda size: padded[np.searchsorted(radii, size)]


def least_of(first: Outlooks, second: Outlooks) -> Outlooks:
    return lambda size: np.minimum(first(size), second(size))
