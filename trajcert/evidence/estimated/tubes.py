"""Tubes around logged runs, from bounds on the Jacobian near them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, batches
from trajcert.core.norms import Norm
from trajcert.core.tensors import Batch, constant, matvec, state_major
from trajcert.proof.returns import Step
from trajcert.proof.track import Track
from trajcert.proof.tube import Spread, TensorNorm


@dataclass(frozen=True)
class StepBounds:
    """For the step from each node to its `following` one, with m the middle of its chord:

        |∂f/∂x (y) − jacobian| ≤ deviation + growth ‖y − m‖∞ + curvature · |y − m|

    wherever ‖y − m‖∞ ≤ radius, for each of a few radii. Steps that are close share a `patch`.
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

    def widened(self, factor: float) -> StepBounds:
        return replace(self, deviation=factor * self.deviation, growth=factor * self.growth)

    def within(self, patch: Array, level: Array, reach: Array) -> Array:
        """The bound on |∂f/∂x − jacobian| over the box m ± reach, which must be within the level's radius."""
        change = (self.curvature[patch, level] @ reach[:, None, :, None])[..., 0]
        return np.asarray(
            self.deviation[patch] + self.growth[patch, level] * reach.max(axis=1)[:, None, None] + change
        )


class LoggedTubes:
    """Everything about a step that does not depend on the tube, worked out once."""

    def __init__(
        self, track: Track, bounds: StepBounds, norm: Norm, tau: float, device: torch.device
    ) -> None:
        self.track, self.tau, self.device, self.resolution = track, tau, device, bounds.resolution
        self.norm = TensorNorm(norm, device)
        self.radii = constant(bounds.radii, device)
        states = track.z.shape[1]
        deviation = np.broadcast_to(bounds.deviation[:, None], bounds.growth.shape)
        local = np.concatenate([deviation[..., None], bounds.growth[..., None], bounds.curvature], axis=-1)
        self.local = constant(local.reshape(-1, states * states * (states + 2)), device)
        self.slack = constant(bounds.resolution - bounds.gap, device)
        parts = [_steps(track, bounds, rows) for rows in batches(len(track), 50_000)]
        self.usable = np.concatenate([usable for usable, _ in parts])
        self.table = constant(np.concatenate([table for _, table in parts]), device)
        self.patch = torch.tensor(bounds.patch.clip(min=0), device=device)
        self.next = torch.tensor(
            np.where(self.usable, bounds.following, np.arange(len(track))), device=device
        )

    def supports(self, patch: Tensor, reach: Tensor, farthest: Tensor, among: Tensor) -> Tensor:
        """Whether all of a tube is within the resolution of its witness or, failing that, of other runs."""
        near = (reach * reach).sum(0) <= self.resolution**2
        rows = (among & ~near).nonzero()[:, 0]
        if len(rows):
            beyond = ((reach[:, rows] + farthest[rows])[..., None] - self.radii).clamp_min(0)
            near[rows] = ((beyond * beyond).sum(0).sqrt() <= self.slack[patch[rows]]).any(1)
        return near

    def start(self, center: Array, half: Array, nodes: Array) -> LoggedFlow:
        z, error = self.track.z[nodes], self.track.error[nodes]
        offset, spread = (
            state_major(center - z, self.device),
            Spread.of_box(state_major(half + error, self.device)),
        )
        noise = state_major(error, self.device)
        return LoggedFlow(
            self,
            torch.tensor(nodes, device=self.device),
            constant(self.track.t[nodes], self.device),
            offset,
            spread,
            offset.abs() + spread.extent(),
            self.norm.of_set(state_major(center, self.device), Spread.of_box(spread.sides - noise)),
        )


def _steps(track: Track, bounds: StepBounds, rows: slice) -> tuple[Array, Array]:
    """Which steps have bounds, and for each the row of figures that `LoggedFlow.step` unpacks."""
    after, states = bounds.following[rows], track.z.shape[1]
    h = (track.t[after] - track.t[rows])[:, None]
    travel = np.abs(track.z[after] - track.z[rows])
    error = np.maximum(track.error[after], track.error[rows])
    level = np.searchsorted(bounds.radii, 1.3 * (travel / 2 + error).max(axis=1)).clip(
        max=len(bounds.radii) - 1
    )
    patch, jacobian = bounds.patch[rows], bounds.jacobian[rows]
    widest = bounds.within(patch, level, bounds.radii[level, None].repeat(states, axis=1))
    stretch = h[:, :, None] * (np.abs(jacobian) + widest)
    usable = (patch >= 0) & (h[:, 0] > 0) & (stretch.max(axis=(1, 2)) < 50)
    stretch[~usable] = 0

    # With M ≥ |∂f/∂x|, the speed obeys h v ≤ |Δz| + (h M / 2) h v, and the run sags from its chord by at
    # most h² M v / 8. A positive solution shows that the first inequality can be solved for v.
    system = np.eye(states) - stretch / 2
    usable &= np.linalg.det(system) > 1e-6
    system[~usable] = np.eye(states)
    stride = np.linalg.solve(system, (travel + 2 * error + 1e-300)[:, :, None])
    sag = (stretch @ stride)[:, :, 0] / 8
    farthest = (travel / 2 + error + sag).max(axis=1)
    usual = travel.max(axis=1) / 4 + (error + sag).max(axis=1)  # the mean distance from the middle
    usable &= (stride > 0).all(axis=(1, 2)) & (farthest < bounds.radii[level])

    exponent = np.where(usable[:, None, None], h[:, :, None] * jacobian, 0)
    # exp(s J) is bounded entry by entry, for s in [0, h], by the exponential of this matrix.
    majorant = np.where(np.eye(states, dtype=bool), exponent.clip(min=0), np.abs(exponent))
    transition, largest = (torch.linalg.matrix_exp(torch.from_numpy(m)).numpy() for m in (exponent, majorant))
    matrices = [transition, h[:, :, None] * largest, np.abs(exponent @ exponent) @ largest / 8]
    vectors = [track.z[after], track.error[after], sag, travel / 4 + error + sag]
    figures = [m.reshape(len(h), -1) for m in matrices] + vectors + [np.c_[track.t[after], farthest, usual]]
    return usable, np.concatenate(figures, axis=1)


@dataclass
class LoggedFlow(Batch):
    """The states of each cell lie at (the true witness) + offset + spread."""

    tubes: LoggedTubes
    node: Tensor
    began: Tensor
    offset: Tensor
    spread: Spread
    reach: Tensor  # bounds the deviation from the witness, state by state
    size: Tensor

    def step(self) -> Step:
        tubes, states = self.tubes, len(self.offset)
        figures = tubes.table.index_select(0, self.node).T.contiguous()
        transition, integral, bulge = figures[: 3 * states**2].view(3, states, states, -1)
        witness, noise, sag, wander = figures[3 * states**2 : -3].view(4, states, -1)
        time, farthest, usual = figures[-3] - self.began, figures[-2], figures[-1]

        offset, spread = matvec(transition, self.offset), self.spread.mapped(transition)
        between = matvec(bulge, self.reach)
        linear = torch.maximum(self.reach, offset.abs() + spread.extent()) + between
        largest = linear.amax(0)
        level = torch.bucketize(1.25 * largest + farthest, tubes.radii).clamp_max(len(tubes.radii) - 1)
        patch = tubes.patch[self.node]
        local = tubes.local.index_select(0, patch * len(tubes.radii) + level).T.contiguous()
        local = local.view(states, states, states + 2, -1)

        def drift(reach: Tensor) -> Tensor:
            """What the frozen Jacobian leaves out over the step, while deviations stay within `reach`."""
            # Averaged over the step and along the segment from the witness, hence the half.
            distances = torch.cat([(usual + reach.amax(0) / 2)[None], wander + reach / 2])
            deviation = local[:, :, 0] + matvec(local[:, :, 1:], distances)
            return matvec(integral, matvec(deviation, reach)) + 1e-14 * reach

        # Guess a box for the whole step. If the bound that it implies is strictly inside, it holds.
        first = drift(linear)
        guess = (
            linear + first * (1.1 + 4 * (first / linear.clamp_min(0.3 * largest)).amax(0)) + 0.003 * largest
        )
        remainder = drift(guess)
        reached = linear + remainder
        after = tubes.next[self.node]
        valid = ((guess - reached).amin(0) > 0) & (guess.amax(0) + farthest <= tubes.radii[level])
        valid &= tubes.supports(patch, reached, farthest, valid)
        valid &= (after != self.node) & (time <= tubes.tau)

        spread.widen(remainder)
        center, extent = witness + offset, spread.extent()
        size = tubes.norm.of_set(center, spread, noise)
        peak = torch.maximum(self.size, size) + tubes.norm.of_box(between + remainder + sag)
        self.node, self.offset, self.spread, self.size = after, offset, spread, size
        self.reach = offset.abs() + extent
        return Step(time, center, extent + noise, size, peak, valid, valid)
