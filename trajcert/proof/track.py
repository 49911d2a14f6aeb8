"""Logged runs at the pace of the dynamics, in unit coordinates, with a bound on their noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array, Columns


@dataclass
class Track(Columns):
    """One row per node, in order of run and time. The true state is within `error` of `z`."""

    run: Array
    t: Array
    z: Array
    error: Array
    jitter: Array  # the standard deviation of z's noise as a fit to neighbouring nodes sees it

    @property
    def continues(self) -> Array:
        """Whether the next node belongs to the same run."""
        return np.r_[self.run[1:] == self.run[:-1], False]

    @property
    def following(self) -> Array:
        """The next node of the run, or the node itself at its end."""
        return np.arange(len(self)) + self.continues


def first_stop(stops: Array) -> Array:
    """For each node, the first node from it on that is marked. The last must be."""
    marked = np.flatnonzero(stops)
    return np.asarray(marked[np.searchsorted(marked, np.arange(len(stops)))])
