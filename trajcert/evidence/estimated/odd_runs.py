"""Find the runs that the others' dynamics cannot explain, as where one trips, freezes or is knocked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array, group_rows
from trajcert.core.smoothing import SIGMAS
from trajcert.evidence.estimated.fitting import Fit, Regression
from trajcert.evidence.estimated.refining import ODD_SHARE
from trajcert.proof.track import Track, first_stop

# A knock shows in one step, and a freeze may show only over several.
_SPANS = (1, 8)
# The trapezoid rule is taken to miss by at most this share of the change in velocity over a step.
_QUADRATURE = 0.5
# This many ordinary runs within this share of the resolution show that a run is at fault, and not the place.
_VOTES, _SAME_PLACE = 3, 0.125
_MOST_NEIGHBOURS = 64


@dataclass(frozen=True)
class Oddities:
    """Marks on the nodes of a track."""

    odd: Array  # the step to the next node is far from what the fit expects
    sound: Array  # that step may stand witness: it is not odd, and its run is not at fault
    overruled: Array  # its misfit is the fault of its run, and says nothing of the place


def find_oddities(
    track: Track, steps: Array, regression: Regression, fit: Fit, disturbance: Array
) -> Oddities:
    """Among the nodes marked `steps`, each of which has a step to the next.

    A run is at fault if it has an odd step at a place where other runs do as expected.
    """
    odd = _odd_steps(track, steps, regression, fit, disturbance)
    ends = np.flatnonzero(odd | np.roll(odd, 1))
    ordinary = track[steps & ~np.isin(track.run, track.run[ends])]
    outvoted = _passes(ordinary, track.z[ends], _SAME_PLACE * regression.resolution) >= _VOTES
    faulty = np.isin(track.run, track.run[ends[outvoted]])
    # Where a fault begins, the state may have set it off, as at a safety switch. What follows is no evidence.
    overruled, unconfirmed = faulty.copy(), np.isin(np.arange(len(track)), ends[~outvoted])
    onsets = np.flatnonzero(odd)[np.unique(track.run[odd], return_index=True)[1]]
    overruled[onsets[unconfirmed[onsets]]] = False
    return Oddities(odd, steps & ~odd & ~faulty, overruled)


def _passes(track: Track, points: Array, radius: float) -> Array:
    """How many runs pass within `radius` of each point, at least."""
    if not len(points) or not len(track):
        return np.zeros(len(points), int)
    # One node per run and voxel, or a run at rest would take every place among the nearest.
    track = track[group_rows(np.c_[track.run, np.floor(2 * track.z / radius).astype(int)])[0]]
    near = KDTree(track.z).query(points, k=_MOST_NEIGHBOURS, distance_upper_bound=radius)[1]
    runs = np.sort(np.r_[track.run, -1][near], axis=1)
    return np.asarray(np.count_nonzero(np.diff(runs, axis=1, prepend=-1), axis=1))


def _odd_steps(track: Track, steps: Array, regression: Regression, fit: Fit, disturbance: Array) -> Array:
    """The fit sees only some windows of a large log. This looks at every step."""
    after, nodes = track.following, np.flatnonzero(steps | np.roll(steps, 1))
    velocity = np.zeros_like(track.z)
    velocity[nodes] = fit.mean.value(track.z[nodes])[..., 0]
    later = velocity[track.last_read(np.arange(len(track)), after)]
    h, mean = (track.t[after] - track.t)[:, None], (velocity + later) / 2
    brisk = np.quantile(np.abs(regression.windows.velocity), 0.9, axis=0)
    allowed = ODD_SHARE * np.maximum(brisk, np.linalg.norm(mean, axis=1, keepdims=True))
    allowed += _QUADRATURE * np.abs(later - velocity)
    allowed[:, fit.friction.state] += fit.hold
    expected, allowed = (np.cumsum(part * h, axis=0) - part * h for part in (mean, allowed))

    first, odd = np.flatnonzero(steps), np.zeros(len(track), bool)
    for span in _SPANS:
        first = first[first_stop(~steps | odd)[first] >= first + span]
        last = first + span
        missed = np.abs(track.z[last] - track.z[first] - expected[last] + expected[first])
        pushed = SIGMAS * np.sqrt(np.outer(track.t[last] - track.t[first], np.diag(disturbance)))
        noise = track.error[last] + track.error[first] + pushed
        found = first[(missed > allowed[last] - allowed[first] + 2 * noise).any(axis=1)]
        odd[found[:, None] + np.arange(span)] = True
    return odd
