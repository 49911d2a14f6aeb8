"""Logs whose rows are the steps of a map F. No run is smooth in time, so nothing is smoothed or thinned.

The field that is fitted is (F(z) − z) / period, which has the same zero and the same units as a flow's.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.problem import Frame
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import SIGMAS, reading_step, rounding_error
from trajcert.proof.track import MapTrack

# The noise is measured around so many steps, each with this many neighbours per coefficient of a linear fit.
_PLACES, _NEIGHBOURS = 400, 5
# Where steps are sparse, the map's own bending passes for noise. So only this share of the places counts,
# the densest.
_DENSEST = 0.25
_MOST_STEPS = 100_000
# Time stamps may be rounded by this share of the period.
_EVEN = 1e-3


def map_noise(rollouts: Rollouts) -> Array:
    """(samples, states): the deviation of the noise, from how steps that begin alike end apart.

    That includes the noise of their beginnings, as the map carries it on, so it errs on the high side.
    """
    x, states = rollouts.x, len(rollouts.states)
    steps = np.delete(np.arange(len(x)), rollouts.offsets[1:] - 1)
    steps = steps[:: 1 + len(steps) // _MOST_STEPS]
    floor = np.maximum(
        4 * np.spacing(np.median(np.abs(x), axis=0)), reading_step(x, rollouts.offsets) / 12**0.5
    )
    count = min(_NEIGHBOURS * (states + 1), len(steps))
    if count <= states + 1:
        return np.broadcast_to(floor, x.shape).copy()
    z = x[steps] / np.maximum(np.ptp(x, axis=0), floor)
    places = np.random.default_rng(0).permutation(len(steps))[:_PLACES]
    distance, near = KDTree(z, balanced_tree=False).query(z[places], k=count)
    near = near[distance[:, -1] <= np.quantile(distance[:, -1], _DENSEST)]
    begins, ends = (part - part.mean(axis=1, keepdims=True) for part in (z[near], x[steps[near] + 1]))
    missed = ends - begins @ (np.linalg.pinv(begins) @ ends)
    variance = (missed**2).sum(axis=1) / (count - states - 1)
    return np.broadcast_to(np.maximum(np.sqrt(variance.mean(axis=0)), floor), x.shape).copy()


def map_track(rollouts: Rollouts, frame: Frame, noise: Array, period: float) -> MapTrack:
    """Every row as a node."""
    gaps = np.delete(np.diff(rollouts.t), rollouts.offsets[1:-1] - 1)
    if not (np.abs(gaps - period) <= _EVEN * period).all():
        raise InputError(
            f"Some runs have rows {gaps[np.abs(gaps - period).argmax()]:.4g} s apart, but the period is "
            f"{period:g} s. Give runs with one row per step."
        )
    known = rounding_error(rollouts.x, rollouts.offsets) + (0 if rollouts.error is None else rollouts.error)
    error = (SIGMAS * noise + known) / frame.scale
    return MapTrack(rollouts.run_of_sample, rollouts.t, frame.unit(rollouts.x), error, error / SIGMAS)
