"""The convex hull of logged states. A fit bridges the gaps inside it, and says nothing of what is beyond."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from trajcert.core.arrays import Array, batches

# Up to this many states the hull can hold a box. Beyond, one around its corners has too many facets.
MOST_SURROUNDED_STATES = 5
# Vertices are added until no point is further outside than this share of the box's half-width, ...
_TOLERANCE = 5e-4
# ... or the facets, which every test must go through, reach this number.
_MOST_FACETS = 1500
_BATCH_ELEMENTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points z with normals @ z ≤ offsets. Each normal has a 1-norm of 1, so lengths are per state."""

    normals: Array  # (facets, states)
    offsets: Array  # (facets,)

    def excess(self, center: Array, half: Array | None = None) -> Array:
        """How far each point, or box, sticks out. Inside it is minus the distance to the nearest facet."""
        boxes = np.c_[center, np.zeros_like(center) if half is None else half]
        planes = np.c_[self.normals, np.abs(self.normals)].T
        return np.concatenate(
            [(boxes[rows] @ planes - self.offsets).max(axis=1) for rows in self._batches(boxes)]
        )

    def around(self, points: Array) -> Polytope:
        """The smallest polytope with the same normals that holds all the points."""
        heights = [(points[rows] @ self.normals.T).max(axis=0) for rows in self._batches(points)]
        return Polytope(self.normals, np.max(heights, axis=0))

    def widened(self, margin: Array) -> Polytope:
        """By the box ±margin."""
        return Polytope(self.normals, self.offsets + np.abs(self.normals) @ margin)

    def _batches(self, rows: Array) -> list[slice]:
        return list(batches(len(rows), _BATCH_ELEMENTS // len(self.offsets)))


def inner_hull(points: Array) -> Polytope:
    """The hull of as many of the points (count, states) as it takes. It never reaches past that of all."""
    vertices, outside = points[_first_vertices(points)], points
    while True:
        hull = _hull_of(vertices)
        excess = hull.excess(outside)
        outside, excess = outside[excess > _TOLERANCE], excess[excess > _TOLERANCE]
        if not len(outside) or len(hull.offsets) >= _MOST_FACETS:
            return hull
        # As in Quickhull, each facet takes the point furthest beyond it. A few at a time, for the budget.
        further = np.unique([(outside @ normal).argmax() for normal in _crossed(hull, outside)])
        further = further[np.argsort(-excess[further], kind="stable")[: len(vertices) // 2]]
        vertices = np.r_[vertices, outside[further]]


def orthants(states: int) -> Array:
    """Every choice of signs, as rows."""
    return np.array(list(itertools.product((-1.0, 1.0), repeat=states)))


def _crossed(hull: Polytope, points: Array) -> Array:
    return np.asarray(hull.normals[hull.around(points).offsets > hull.offsets + _TOLERANCE])


def _first_vertices(points: Array) -> Array:
    """The extremes of each state, and the points furthest into each corner: those can surround a box."""
    rows = [*points.argmin(axis=0), *points.argmax(axis=0)]
    if points.shape[1] <= MOST_SURROUNDED_STATES:
        rows += [(points * signs).min(axis=1).argmax() for signs in orthants(points.shape[1])]
    else:  # the few vertices that there can be must at least surround the equilibrium
        length = np.linalg.norm(points, axis=1, keepdims=True)
        rows = [*(points - 0.8 * length).argmax(axis=0), *(-points - 0.8 * length).argmax(axis=0)]
    return np.array(rows)


def _hull_of(vertices: Array) -> Polytope:
    states = vertices.shape[1]
    # Widening moves a sharp vertex much further than its facets. These planes cut it back.
    normals = np.r_[np.eye(states), -np.eye(states), orthants(states)]
    if states > 1:
        # Qhull refuses points in a plane, so a speck around their mean gives them some volume.
        speck = vertices.mean(axis=0) + 1e-6 * normals[: 2 * states]
        normals = np.r_[normals, ConvexHull(np.r_[vertices, speck], qhull_options="QJ").equations[:, :-1]]
    normals = normals / np.abs(normals).sum(axis=1, keepdims=True)
    return Polytope(normals, (vertices @ normals.T).max(axis=0))
