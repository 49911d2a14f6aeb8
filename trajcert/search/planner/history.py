"""What has been tried already, read from the logs: the planner keeps no state of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array, Columns
from trajcert.evidence.estimated.model import Model

# A place has had its chance after this many runs that started there but could not serve it, and after
# the larger number whatever they were like: the rig may never hit the start.
_TRIES, _MOST_TRIES = 3, 24


@dataclass
class History(Columns):
    """One row per run, in the order of the logs."""

    start: Array
    duration: Array
    log: Array  # runs in one log were not made in answer to one another
    first_node: Array

    @staticmethod
    def of(model: Model) -> History:
        track = model.track
        first = np.flatnonzero(np.r_[True, ~track.continues[:-1]])
        duration = track.t[~track.continues] - track.t[first]
        return History(track.z[first], duration, model.log_of_run[track.run[first]], first)

    def tried(self, points: Array, futile: Array, wait: Array, resolution: float) -> tuple[Array, Array]:
        """Places where runs have started without helping, and those where they kept ending too soon.

        `futile` marks the points that no closer run could serve, and `wait` is how long a run must last.
        """
        starts, in_batch = KDTree(self.start), np.bincount(self.log)[self.log] > 1
        tried, cut_short = np.zeros((2, len(points)), bool)
        nearby = (starts.query_ball_point(points, share * resolution) for share in (0.5, 1))
        for k, (close, loose) in enumerate(zip(*nearby, strict=True)):
            short = self.duration[loose] < wait[k]
            cut_short[k] = short.all() and len(set(self.log[loose][in_batch[loose]])) >= _TRIES
            missed = len(close) >= _MOST_TRIES and len(set(self.log[close])) >= _TRIES
            tried[k] = (futile[k] and len(close) >= _TRIES) or missed or cut_short[k]
        return tried, cut_short

    def in_last_logs(self, count: int) -> int:
        """How many runs that many logs at the end hold."""
        begins = np.flatnonzero(np.r_[True, np.diff(self.log) != 0])
        return len(self) - int(begins[-count:][0])

    def made(self, starts: Array, within: float) -> Array:
        """Whether a run has begun that close to each of the starts."""
        return np.asarray(KDTree(self.start).query(starts)[0] <= within)

    def kept_missing(self, starts: Array, within: float) -> Array:
        """Whether several logs open with a run from near each start, as they do if it was asked for again."""
        opening = np.zeros(len(self), bool)
        for log in np.unique(self.log):
            opening[np.flatnonzero(self.log == log)[: 2 ** starts.shape[1]]] = True
        near = KDTree(self.start[opening]).query_ball_point(starts, within)
        return np.array([len(set(self.log[opening][found])) >= _TRIES for found in near], bool)
