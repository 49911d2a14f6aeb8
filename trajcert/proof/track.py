"""Logged runs at the pace of the dynamics, in unit coordinates, with a bound on their noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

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

    is_map: ClassVar[bool] = False

    @property
    def continues(self) -> Array:
        """Whether the next node belongs to the same run."""
        return np.r_[self.run[1:] == self.run[:-1], False]

    @property
    def following(self) -> Array:
        """The next node of the run, or the node itself at its end."""
        return np.arange(len(self)) + self.continues

    def last_read(self, nodes: Array, ends: Array) -> Array:
        """A step from each of `nodes` to its end depends on the dynamics from there up to this node."""
        return nodes if self.is_map else ends

    def middles(self, nodes: Array, ends: Array) -> Array:
        """The middle of where each such step depends on the dynamics."""
        return np.asarray((self.z[nodes] + self.z[self.last_read(nodes, ends)]) / 2)


class MapTrack(Track):
    """The nodes are all the steps of a map, which has no states in between."""

    is_map = True


def first_stop(stops: Array) -> Array:
    """For each node, the first node from it on that is marked. The last must be."""
    marked = np.flatnonzero(stops)
    return np.asarray(marked[np.searchsorted(marked, np.arange(len(stops)))])
