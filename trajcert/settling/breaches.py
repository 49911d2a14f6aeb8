"""Find a run that breaks a band, a time or a range. No model is used, only the samples and their noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import Frame
from trajcert.proof.refutation import Counterexample
from trajcert.proof.track import Track


@dataclass(frozen=True)
class Breach(Counterexample):
    """At the time `end`, the run is `offset` from rest in `state`. The promise binds from `begin` on."""

    state: int
    offset: float


def in_box(track: Track, frame: Frame, room: float = 0.0) -> Array:
    """The nodes that lie in the box, enlarged by `room` in unit coordinates, whatever their noise."""
    return frame.holds(track.z, track.error, room)


def _clearest(track: Track, excess: Array, wait: Array | float, starts: Array) -> Breach | None:
    """The largest `excess` (nodes, states) above 0 that comes `wait` or more after one of `starts`."""
    if not starts.any():
        return None
    marked = np.flatnonzero(starts)
    fresh = np.r_[True, ~track.continues[:-1]]
    run_begins = np.maximum.accumulate(np.where(fresh, np.arange(len(track)), 0))
    first = marked[np.searchsorted(marked, run_begins).clip(max=len(marked) - 1)]
    begun = (run_begins <= first) & (first <= np.arange(len(track)))
    due = track.t[first, None] + wait + np.zeros_like(excess)
    excess = np.where(begun[:, None] & (track.t[:, None] >= due) & (excess > 0), excess, 0)
    node, state = np.unravel_index(excess.argmax(), excess.shape)
    if not excess[node, state] > 0:
        return None
    offset = abs(float(track.z[node, state]))
    return Breach(int(first[node]), float(due[node, state]), float(track.t[node]), int(state), offset)


def late_run(track: Track, band: Array, time: Array | float, starts: Array) -> Breach | None:
    """A run from one of `starts` that is outside the band after `time`. `band` is for the first states."""
    least = (np.abs(track.z) - track.error)[:, : len(band)]
    return _clearest(track, least / band - 1, time, starts)


def unsettled_run(track: Track, band: Array, outlook: Array, starts: Array) -> Breach | None:
    """A run from one of `starts` that is late, or leaves the outlook's range."""
    time, below, above = np.split(outlook, 3)
    beyond = np.maximum(-track.z - below, track.z - above) - track.error
    return late_run(track, band, time, starts) or _clearest(track, beyond, 0.0, starts)
