"""Bounds on the dynamics along logged steps, and what follows from them for each step alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.evidence.estimated.pushes import push_sigmas
from trajcert.evidence.estimated.switches import Switches
from trajcert.proof.track import Track


@dataclass(frozen=True)
class StepBounds:
    """For the step from each node to its `following` one, with m its middle, as `Track.middles` has it:

        |∂f/∂x (y) − jacobian| ≤ deviation + growth ‖y − m‖∞ + curvature · |y − m|

    wherever ‖y − m‖∞ ≤ radius, for each of a few radii. Steps that are close share a `patch`.
    What happens across `switches` comes on top of that, and so does the `disturbance`.
    """

    following: Array  # (nodes,): a later node of the same run, or the node itself at its end
    jacobian: Array  # (nodes, states, states)
    patch: Array  # (nodes,); −1 where nothing is known
    radii: Array  # (levels,), increasing
    deviation: Array  # (patches, states, states)
    growth: Array  # (patches, levels, states, states)
    curvature: Array  # (patches, levels, states, states, states)
    gap: Array  # (patches, levels): no state within the radius is further than this from a logged run
    resolution: float  # no tube may lie further than this from the logged runs
    switches: Switches
    disturbance: Array  # (states, states): the covariance that random pushes add to a run in a second

    def widened(self, factor: float | Array) -> StepBounds:
        """With the fit's uncertainty multiplied by `factor`: one for all patches, or one for each."""
        each = np.reshape(factor, (-1, 1, 1))
        return replace(self, deviation=each * self.deviation, growth=each[..., None] * self.growth)

    def within(self, patch: Array, level: Array, reach: Array) -> Array:
        """The bound on |∂f/∂x − jacobian| over the box m ± reach, which must be within the level's radius."""
        change = (self.curvature[patch, level] @ reach[:, None, :, None])[..., 0]
        return np.asarray(
            self.deviation[patch] + self.growth[patch, level] * reach.max(axis=1)[:, None, None] + change
        )


def step_table(track: Track, bounds: StepBounds, rows: slice) -> tuple[Array, Array]:
    """Which steps have bounds, and for each the row of figures that `LoggedFlow.step` unpacks."""
    if track.is_map:
        return _map_table(track, bounds, rows)
    after, states = bounds.following[rows], track.z.shape[1]
    h = (track.t[after] - track.t[rows])[:, None]
    travel = np.abs(track.z[after] - track.z[rows])
    error = np.maximum(track.error[after], track.error[rows])
    level = np.searchsorted(bounds.radii, 1.3 * (travel / 2 + error).max(axis=1)).clip(
        max=len(bounds.radii) - 1
    )
    patch, jacobian = bounds.patch[rows], bounds.jacobian[rows]
    widest = bounds.within(patch, level, bounds.radii[level, None].repeat(states, axis=1))
    middle, switches = (track.z[after] + track.z[rows]) / 2, bounds.switches
    entered = switches.clearance(middle, bounds.radii[level, None].repeat(states, axis=1)) == 0
    stretch = h[:, :, None] * (np.abs(jacobian) + widest + switches.slope_change(entered))
    usable = (patch >= 0) & (h[:, 0] > 0) & (stretch.max(axis=(1, 2)) < 50)
    stretch[~usable] = 0

    # With M ≥ |∂f/∂x|, the speed obeys h v ≤ |Δz| + (h M / 2) h v, and the run sags from its chord by at
    # most h² M v / 8. A positive solution shows that the first inequality can be solved for v.
    system = np.eye(states) - stretch / 2
    usable &= np.linalg.det(system) > 1e-6
    system[~usable] = np.eye(states)
    # A jump in the velocity, or a disturbance, moves the run from its chord by this much besides.
    jolt = h * (entered @ switches.hold) / 2 + push_sigmas(states) / 2 * np.sqrt(
        h * np.diag(bounds.disturbance)
    )
    stride = np.linalg.solve(system, (travel + 2 * error + 4 * jolt + 1e-300)[:, :, None])
    sag = (stretch @ stride)[:, :, 0] / 8 + jolt
    farthest = (travel / 2 + error + sag).max(axis=1)
    usual = travel.max(axis=1) / 4 + (error + sag).max(axis=1)  # the mean distance from the middle
    usable &= (stride > 0).all(axis=(1, 2)) & (farthest < bounds.radii[level])

    exponent = np.where(usable[:, None, None], h[:, :, None] * jacobian, 0)
    # exp(s J) is bounded entry by entry, for s in [0, h], by the exponential of this matrix.
    majorant = np.where(np.eye(states, dtype=bool), exponent.clip(min=0), np.abs(exponent))
    transition, largest = (torch.linalg.matrix_exp(torch.from_numpy(m)).numpy() for m in (exponent, majorant))
    matrices = [transition, h[:, :, None] * largest, np.abs(exponent @ exponent) @ largest / 8]
    vectors = [track.z[after], track.error[after], sag, travel / 4 + error + sag]
    clearance = switches.clearance(middle, travel / 2 + error + sag)
    figures = [m.reshape(len(h), -1) for m in matrices] + vectors
    figures += [clearance, np.c_[h, track.t[after], farthest, usual]]
    return usable, np.concatenate(figures, axis=1)


def _map_table(track: Track, bounds: StepBounds, rows: slice) -> tuple[Array, Array]:
    """A step of a map is δ ← δ + h (J + E) δ exactly, with J + E a mean Jacobian near the node itself."""
    after, error = bounds.following[rows], track.error[rows]
    h, farthest = track.t[after] - track.t[rows], error.max(axis=1)
    identity, length = np.eye(track.z.shape[1]), h[:, None, None]
    matrices = [identity + length * bounds.jacobian[rows], length * identity, 0 * length * identity]
    figures = [m.reshape(len(h), -1) for m in matrices] + [
        track.z[after],
        track.error[after],
        0 * error,
        error,
    ]
    figures += [bounds.switches.clearance(track.z[rows], error), np.c_[h, track.t[after], farthest, farthest]]
    return (bounds.patch[rows] >= 0) & (h > 0), np.concatenate(figures, axis=1)
