"""Look for two runs that draw apart faster than a given bound allows. No model is used."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.proof.sag import track_sag
from trajcert.proof.track import Track, first_stop

_ANCHORS = 3000
# Near neighbours show a local excess; far ones show a slight one through the noise.
_NEIGHBOURS = (2, 4, 8, 16, 32, 64, 128, 256)
_STEPS = 40
# Runs without noise still carry their integrator's error. As a share of the box's half-width.
_SLACK = 1e-6


@dataclass(frozen=True)
class Separation:
    """The runs from two nodes draw apart at `rate` or faster, within the box enlarged by `extent`."""

    first: int
    second: int
    rate: float
    extent: float


def _pairs(track: Track, nodes: Array, problem: Problem, rng: np.random.Generator) -> tuple[Array, Array]:
    image = track.z[nodes] @ problem.norm.weights.T
    # Samples pile up at the equilibrium, where noise hides any separation.
    weight = np.abs(track.z[nodes]).max(axis=1).clip(1e-9, 1)
    anchors = rng.choice(len(nodes), min(_ANCHORS, len(nodes)), replace=False, p=weight / weight.sum())
    near = KDTree(image).query(image[anchors], k=[k for k in _NEIGHBOURS if k <= len(nodes)])[1]
    partners = np.c_[near, rng.permutation(anchors)]
    return nodes[np.repeat(anchors, partners.shape[1])], nodes[partners.ravel()]


def find_separation(track: Track, problem: Problem, lipschitz: float) -> Separation | None:
    """The fastest such pair inside the box or, failing that, the one that leaves it least."""
    norm, gauge, sag = problem.norm, problem.frame.gauge(track.z), track_sag(track)
    nodes = np.flatnonzero(track.continues & np.isfinite(sag).all(axis=1))
    if len(nodes) < 2:
        return None
    first, second = _pairs(track, nodes, problem, np.random.default_rng(0))
    error, last = track.error + _SLACK * np.maximum(gauge, 1)[:, None], first_stop(~track.continues)
    apart = norm.ceiling(track.z[first] - track.z[second], error[first] + error[second])
    clock = np.r_[0, np.cumsum(np.where(track.continues[:-1], np.diff(track.t), 0))]
    extent, found = np.maximum(gauge[first], gauge[second]), []
    for steps in range(1, _STEPS + 1):
        here = np.minimum(first + steps, last[first])
        elapsed = track.t[here] - track.t[first]
        # The second run is read off its chord, at the same time since its start.
        before = np.searchsorted(clock, clock[second] + elapsed, "right") - 1
        before = before.clip(second, last[second] - 1)
        share = (elapsed - (track.t[before] - track.t[second])) / (track.t[before + 1] - track.t[before])
        known = (share >= -1e-9) & (share <= 1 + 1e-9)
        share = share.clip(0, 1)[:, None]
        there = track.z[before] + share * (track.z[before + 1] - track.z[before])
        blur = np.maximum(error[before], error[before + 1]) + 4 * share * (1 - share) * sag[before]
        extent = np.max([extent, gauge[here], gauge[before], problem.frame.gauge(there)], axis=0)
        rate = np.log(norm.floor(track.z[here] - there, error[here] + blur) / apart + 1e-300) / elapsed
        rows = np.flatnonzero(known & (rate > lipschitz) & (rate * elapsed > math.log(1e-200)))
        if len(rows):
            row = rows[np.lexsort((-rate[rows], extent[rows].clip(min=1)))[0]]
            found.append(Separation(int(first[row]), int(second[row]), float(rate[row]), float(extent[row])))
    return min(found, key=lambda pair: (max(pair.extent, 1), -pair.rate), default=None)


def trusted_extent(found: Separation | None) -> float:
    """Where L is seen to fail outside the box, tubes keep well short of that."""
    return math.inf if found is None else (1 + found.extent) / 2
