"""Notice states that are tied to one another, so that every run lies on a curve or a surface."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import eigh

from trajcert.core.arrays import Array, group_rows
from trajcert.proof.track import Track

# Relations among more states than this are sought only if linear.
_MOST_IN_A_QUADRIC = 4
# One state may also be a polynomial of this degree in another, as a sine is of its angle.
_GRAPH_DEGREE = 5
# A relation holds if no state is further from it than its error bound plus this share of the spread, ...
_TOLERANCE = 1e-3
# ... and says nothing if the error bounds are above this share.
_MOST_ERROR = 0.1
# Any few runs lie on some curve. A relation is fitted to every other run, and needs this many per degree.
_RUNS_PER_DEGREE = 3
# One point stands for each voxel of this size, or the long rests would outweigh the motion.
_VOXEL, _MOST_POINTS = 0.02, 2000


@dataclass(frozen=True)
class Redundancy:
    kind: Literal["linear", "circle", "curve"]
    states: tuple[int, ...]


def find_redundancy(track: Track, origin: Array, scale: Array) -> Redundancy | None:
    """The smallest set of states that a relation ties together. The states are origin + scale · track.z."""
    first = np.flatnonzero(np.r_[True, ~track.continues[:-1]])
    spread = group_rows(np.floor(track.z.clip(-9, 9) / _VOXEL).astype(int))[0]
    # The starts always count: a fast mode leaves its mark nowhere else.
    rows = np.union1d(*(part[:: 1 + len(part) // _MOST_POINTS] for part in (first, spread)))
    z, error, states = track.z[rows], track.error[rows], track.z.shape[1]
    distinct = len(group_rows(np.round(track.z[first].clip(-9, 9) / (5 * _VOXEL)).astype(int))[0])
    fitted = np.unique(track.run[rows], return_inverse=True)[1] % 2 == 0
    for size in range(2, states + 1):
        for subset in map(list, itertools.combinations(range(states), size)):
            part, slack = z[:, subset], error[:, subset]
            if size == 2 and _on_unit_circle(origin[subset] + scale[subset] * part, scale[subset] * slack):
                return Redundancy("circle", tuple(subset))
            for powers in _monomials(size):
                degree = powers.sum(axis=1).max()
                enough = distinct >= _RUNS_PER_DEGREE * min(degree, 3) * (size - 1)
                if enough and _related(part, slack, fitted, powers):
                    return Redundancy("linear" if degree == 1 else "curve", tuple(subset))
    return None


def _monomials(states: int) -> Iterator[Array]:
    """The powers (monomials, states) of each kind of relation, the simplest first."""
    axes = np.eye(states, dtype=int)
    yield axes
    if states <= _MOST_IN_A_QUADRIC:
        yield np.r_[axes, [a + b for a, b in itertools.combinations_with_replacement(axes, 2)]]
    for argument in axes if states == 2 else ():
        yield np.r_[axes, np.outer(range(2, _GRAPH_DEGREE + 1), argument)]


def _on_unit_circle(x: Array, error: Array) -> bool:
    """As a sine and a cosine are, however few the runs."""
    slack = np.linalg.norm(error, axis=1) + _TOLERANCE * np.ptp(x, axis=0).max()
    telling = np.median(slack) < _MOST_ERROR * np.ptp(x, axis=0).max()
    return bool(telling and (np.abs(np.linalg.norm(x, axis=1) - 1) <= slack).all())


def _related(z: Array, error: Array, fitted: Array, powers: Array) -> bool:
    """Whether all points lie where one polynomial is 0, which is fitted to some as by Taubin (1991)."""
    middle, half = (z.max(axis=0) + z.min(axis=0)) / 2, np.ptp(z, axis=0) / 2
    if not (np.median(error, axis=0) < _MOST_ERROR * half).all():
        return False
    u, slack, axes = (z - middle) / half, error / half + _TOLERANCE, np.eye(z.shape[1], dtype=int)
    if fitted.sum() < 2 * len(powers) or fitted.all():
        return False
    values = (u[:, None] ** powers).prod(axis=2)
    values -= values[fitted].mean(axis=0)
    # How far each monomial moves when one state moves by its slack: (points, states, monomials).
    slopes = np.stack(
        [(powers @ a) * (u[:, None] ** (powers - a).clip(min=0)).prod(axis=2) for a in axes], axis=1
    )
    slopes *= slack[:, :, None]
    flat = slopes[fitted].reshape(-1, len(powers))
    weight = flat.T @ flat
    weight += 1e-12 * np.trace(weight) * np.eye(len(powers))
    relation = eigh(values[fitted].T @ values[fitted], weight, subset_by_index=(0, 0))[1][:, 0]
    return bool((np.abs(values @ relation) <= np.abs(slopes @ relation).sum(axis=1)).all())
