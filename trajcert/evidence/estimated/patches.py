"""Bounds on the Jacobian's error and change, as maxima over neighbourhoods of a lattice."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array, batches, group_rows
from trajcert.evidence.estimated.field import Field

# The lattice has at least 2.5 points per length scale; this covers a peak that falls between them.
_BETWEEN_POINTS = 1.15


def _stencil(states: int, levels: int) -> Array:
    """Lattice offsets within `levels` steps: all of them up to 3-D, axes and diagonals beyond."""
    if states <= 3:
        return np.array(list(itertools.product(range(-levels, levels + 1), repeat=states)))
    alternating = np.where((np.arange(states) >> np.arange(states.bit_length())[:, None]) & 1, -1, 1)
    rays = np.r_[np.eye(states, dtype=int), alternating]
    return np.concatenate([k * rays for k in range(-levels, levels + 1)])


@dataclass(frozen=True)
class Patches:
    """Each array is (patches, levels, ...) and holds within that level's radius of the patch's points."""

    of_point: Array
    radii: Array
    posterior: Array  # the standard deviation of each entry of the Jacobian
    misfit: Array  # per column, the slope needed to explain what the fit missed on held-out runs
    curvature: Array  # the size of each second derivative of the fit
    gap: Array  # the distance to the nearest logged step


def make_patches(
    mean: Field, draws: Field, points: Array, resolution: float, missed_at: Array, slopes: Array
) -> Patches:
    """Patches around `points`. The fit missed by `slopes` (rows, columns) at the places `missed_at`."""
    states, spacing = points.shape[1], resolution / 2
    keys = np.round(points / spacing).astype(int)
    first, of_point = group_rows(keys)
    levels = 4 if states <= 2 else 3
    stencil = _stencil(states, levels)
    wanted = (keys[first, None] + stencil).reshape(-1, states)
    every = np.r_[wanted, np.round(missed_at / spacing).astype(int)]
    first_of_site, site = group_rows(every)
    sites = every[first_of_site] * spacing

    misfit = np.zeros((len(sites), slopes.shape[1]))
    np.maximum.at(misfit, site[len(wanted) :], slopes)
    posterior = np.concatenate(
        [np.sqrt((draws.jacobian(sites[rows]) ** 2).mean(axis=-1)) for rows in batches(len(sites), 5000)]
    )
    neighbours, ring = site[: len(wanted)].reshape(len(first), -1), np.abs(stencil).max(axis=1).clip(min=1)

    def largest(values: Array) -> Array:
        out = np.zeros((levels, len(first), *values.shape[1:]))
        for column, level in enumerate(ring - 1):
            np.maximum(out[level], values[neighbours[:, column]], out=out[level])
        return np.maximum.accumulate(out).swapaxes(0, 1)

    # A point is up to half a step from its lattice site.
    radii = (np.arange(levels) + 0.5) * spacing
    curvature = _BETWEEN_POINTS * np.abs(mean.hessian(sites))
    gap = np.full(len(sites), np.inf)
    if states <= 3:  # only a full stencil shows that a neighbourhood has no hole
        logged = points[group_rows(np.floor(8 * points / spacing).astype(int))[0]]
        tree = KDTree(logged)
        quarters = np.array(list(itertools.product((-1, 1), repeat=states))) * spacing / 4
        gap = tree.query(sites[:, None] + quarters)[0].max(axis=1) + spacing * np.sqrt(states) / 4
    return Patches(of_point, radii, largest(posterior), largest(misfit), largest(curvature), largest(gap))
