"""Choose the samples to keep: as many as the pace of the dynamics needs, and any that those would hide."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.rollouts import Rollouts
from trajcert.proof.sag import track_sag
from trajcert.proof.track import Track

_STEPS_PER_TIME_SCALE = 9
_SAMPLES_AT_ONCE = 200_000


def strides_for(rollouts: Rollouts, time_scale: float) -> Array:
    """For each run, the number of samples in a step."""
    lengths = np.diff(rollouts.offsets)
    wanted = time_scale / _STEPS_PER_TIME_SCALE / (rollouts.durations / (lengths - 1))
    return np.asarray(np.clip(wanted + 1e-6, 1, np.maximum((lengths - 1) // 8, 1)).astype(int))


def kept_samples(rollouts: Rollouts, strides: Array, error: Array) -> Array:
    """Marks the samples at each run's stride, and more until the others lie where the kept ones imply.

    What the logs resolve thus stays resolved: a run faster than the rest does not alias.
    """
    run, offsets = rollouts.run_of_sample, rollouts.offsets
    kept = (np.arange(len(run)) - offsets[run]) % strides[run] == 0
    edges = np.unique(offsets[np.searchsorted(offsets, np.r_[0 : len(run) : _SAMPLES_AT_ONCE, len(run)])])
    for first, stop in pairwise(edges):
        rows = first + np.flatnonzero(strides[run[first:stop]] > 1)
        while len(rows):
            samples = Track(run[rows], rollouts.t[rows], rollouts.x[rows], error[rows], error[rows])
            added = rows[_middles_of_unfaithful_steps(samples, kept[rows])]
            kept[added] = True
            rows = rows[np.isin(samples.run, run[added])]
    return np.asarray(kept)


def _middles_of_unfaithful_steps(samples: Track, kept: Array) -> Array:
    nodes, places, step = samples[kept], np.flatnonzero(kept), np.cumsum(kept) - 1
    after = nodes.following
    slope = (nodes.z[after] - nodes.z) / np.where(nodes.continues, nodes.t[after] - nodes.t, 1)[:, None]
    chord = nodes.z[step] + slope[step] * (samples.t - nodes.t[step])[:, None]
    allowed = track_sag(nodes) + np.maximum(nodes.error, nodes.error[after])
    strays = (np.abs(samples.z - chord) > allowed[step] + samples.error).any(axis=1)
    steps = np.unique(step[strays & ~kept & nodes.continues[step]])
    return np.asarray((places[steps] + places[steps + 1]) // 2)
