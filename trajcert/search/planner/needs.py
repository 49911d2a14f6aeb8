"""Sample the states for which the logs hold no good witness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array, Columns, group_rows
from trajcert.core.problem import Problem
from trajcert.evidence.estimated.hull import orthants
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.returns import Tubes

_SAMPLES_PER_STATE = 1500
_NEEDS_PER_STATE = 400


@dataclass
class Needs(Columns):
    point: Array
    volume: Array  # the share of the box that the point stands for


def _off_ball(problem: Problem, points: Array) -> Array:
    """Points inside the eps-ball move out onto its surface, where returns are hardest to show."""
    return np.asarray(points * np.maximum(1, problem.eps * 1.001 / (problem.norm(points) + 1e-300))[:, None])


def sample_cells(closed: ClosedSet, rows: Array, rng: np.random.Generator) -> Needs:
    """Points at the centres and corners of the cells, since a cell can fail at its edge alone."""
    problem, cells = closed.problem, closed.cells
    budget = _SAMPLES_PER_STATE * problem.dimension
    total = cells.volume[rows].sum()
    rows = rng.permutation(rows)[:budget]
    copies = int(
        np.clip(budget // max(len(rows), 1), 1, 2 ** (problem.dimension + 1) if len(rows) > 8 else 200)
    )
    signs = rng.choice([-1.0, 1.0], (copies, len(rows), problem.dimension))
    signs[0], signs[2 ** (problem.dimension + 1) :] = (
        0,
        rng.uniform(-1, 1, signs[2 ** (problem.dimension + 1) :].shape),
    )
    points = (cells.center[rows] + signs * cells.half[rows]).reshape(-1, problem.dimension)
    volume = np.tile(cells.volume[rows], copies)
    return Needs(_off_ball(problem, points), volume * total / max(volume.sum(), 1e-300))


def sample_box(problem: Problem, rng: np.random.Generator) -> Array:
    """Points all over the box, and a fifth on the eps-ball, without which nothing is certified."""
    (low, high), count = problem.frame.box, _SAMPLES_PER_STATE * problem.dimension // 2
    points = rng.uniform(low, high, (count, problem.dimension))
    points[: count // 5] = (
        1e-6 * problem.eps * rng.standard_normal((count // 5, problem.dimension)) @ problem.norm.inverse.T
    )
    return _off_ball(problem, points)


def box_corners(problem: Problem) -> Array:
    low, high = problem.frame.box
    return np.unique(np.where(orthants(problem.dimension) > 0, high, low), axis=0)


def is_unserved(points: Array, closed: ClosedSet, tubes: Tubes, alpha: float) -> Array:
    """Whether not even a small cell around each point decays, or its tube ends soon after it has."""
    problem = closed.problem
    half = np.full_like(points, 0.005) * np.linalg.norm(points, axis=1, keepdims=True)
    floor = np.maximum(problem.norm.floor(points, half), problem.eps)
    found = tubes.test(points, half, floor, closed.goal(alpha))
    return np.asarray((found.rank >= 1) | ((found.rank > 0.3) & (found.time < 0.6 * problem.tau)))


def thin(needs: Needs, problem: Problem, resolution: float) -> Needs:
    """Merge neighbours, keeping the outermost of each group, until few enough are left to forecast."""
    needs = needs[np.argsort(-problem.frame.gauge(needs.point), kind="stable")]
    octave = np.log2(
        np.abs(needs.point).max(axis=1).clip(1e-12, 1.5 * resolution) / (1.5 * resolution)
    ).round()
    voxel = resolution / 12
    while True:
        first, group = group_rows(
            np.c_[np.floor(needs.point / (voxel * 2**octave)[:, None]), octave].astype(int)
        )
        if len(first) <= _NEEDS_PER_STATE * problem.dimension or voxel > 4:
            return Needs(needs.point[first], np.bincount(group, needs.volume, len(first)))
        voxel *= 1.2
