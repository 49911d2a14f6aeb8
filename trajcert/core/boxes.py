"""Exact questions about many boxes, each given as a centre and half-widths."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array, batches, group_rows

# A side of no width is indexed as if it had this one, relative to its coordinate.
_THINNEST = 1e-15


class BoxIndex:
    """Boxes of about one shape share a tree, in which they are all about unit cubes."""

    def __init__(self, center: Array, half: Array) -> None:
        self.center, self.half, self._trees = center, half, []
        if len(center):
            half = np.maximum(half, _THINNEST * np.maximum(np.abs(center).max(axis=0), 1))
            _, shape = group_rows(np.round(np.log2(half / half.max(axis=0))).astype(int))
            order = np.argsort(shape, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(shape[order])) + 1):
                scale = half[rows].max(axis=0)
                self._trees.append((rows, scale, KDTree(center[rows] / scale, balanced_tree=False)))

    def meets(self, center: Array, half: Array) -> Array:
        """Whether each box touches one of the index. A negative half-width asks for that much overlap."""
        met = np.zeros(len(center), bool)
        for (rows, scale, tree), part in itertools.product(self._trees, list(batches(len(center), 2000))):
            asked = part.start + np.flatnonzero(~met[part])
            radius = 1 + 1e-9 + (half[asked].clip(min=0) / scale).max(axis=1)
            near = tree.query_ball_point(center[asked] / scale, radius, p=np.inf)
            query = np.repeat(asked, [len(found) for found in near])
            box = rows[np.fromiter(itertools.chain.from_iterable(near), int)]
            met[
                query[(np.abs(center[query] - self.center[box]) <= half[query] + self.half[box]).all(axis=1)]
            ] = True
        return met


def tile_their_hull(center: Array, half: Array, tolerance: Array) -> bool:
    """Whether the boxes fill the box around them, with no hole and no overlap wider than `tolerance`.

    Each distinct coordinate gets a random number, and a box the product of their differences. These add up
    like volumes under an arbitrary stretching of the axes, so only a true tiling sums to its hull's; exact
    arithmetic modulo 2⁶⁴ sees the smallest hole as clearly as the largest.
    """
    rng, volumes, whole = np.random.default_rng(), np.ones(len(center), np.uint64), np.ones(1, np.uint64)
    for axis, slack in enumerate(tolerance):
        faces = np.r_[center[:, axis] - half[:, axis], center[:, axis] + half[:, axis]]
        distinct = np.unique(faces)
        distinct = distinct[np.r_[True, np.diff(distinct) > slack]]
        marks = rng.integers(0, 2**64, len(distinct), np.uint64)
        low, high = marks[np.searchsorted(distinct, faces, side="right") - 1].reshape(2, -1)
        volumes, whole = volumes * (high - low), whole * (marks[-1:] - marks[:1])
    return bool(volumes.sum() == whole[0])


def longest_side(half: Array, lengths: Array) -> Array:
    """Of each box, with sides weighed by `lengths`. Near ties go to the first, whatever the rounding."""
    return np.asarray((half * lengths * (1 - 1e-6 * np.arange(half.shape[1]))).argmax(axis=1))
