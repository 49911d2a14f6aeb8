"""Tubes around logged runs, from bounds on the Jacobian near them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, batches
from trajcert.core.norms import Norm
from trajcert.core.tensors import Batch, constant, matvec, state_major
from trajcert.evidence.estimated.bounds import StepBounds, step_table
from trajcert.evidence.estimated.pushes import Pushes, half_widths
from trajcert.evidence.estimated.switches import Crossings
from trajcert.proof.returns import Step, faces, swept
from trajcert.proof.track import Track
from trajcert.proof.tube import Spread, TensorNorm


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
        self.crossings = Crossings(bounds.switches, device) if len(bounds.switches) else None
        self.most_rubbed = 2 * float(bounds.switches.hold.sum(axis=0).max())
        self.pushes = Pushes(bounds.disturbance, norm, device) if bounds.disturbance.any() else None
        parts = [step_table(track, bounds, rows) for rows in batches(len(track), 50_000)]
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
            None if self.pushes is None else torch.zeros_like(spread.ellipsoid),
            offset.abs() + spread.extent(),
            self.norm.of_set(state_major(center, self.device), Spread.of_box(spread.sides - noise)),
            faces(state_major(center, self.device), state_major(half, self.device)),
        )


@dataclass
class LoggedFlow(Batch):
    """The states of each cell lie at (the true witness) + offset + spread + the ellipsoid of `scatter`."""

    tubes: LoggedTubes
    node: Tensor
    began: Tensor
    offset: Tensor
    spread: Spread
    scatter: Tensor | None  # what disturbances have added, in quadrature; None if there are none
    reach: Tensor  # bounds the deviation from the witness, state by state
    size: Tensor
    faces: Tensor  # of the box around the tube

    def step(self) -> Step:
        tubes, states = self.tubes, len(self.offset)
        figures = tubes.table.index_select(0, self.node).T.contiguous()
        transition, integral, bulge = figures[: 3 * states**2].view(3, states, states, -1)
        vectors_end = 3 * states**2 + 4 * states
        witness, noise, sag, wander = figures[3 * states**2 : vectors_end].view(4, states, -1)
        clearance, h = figures[vectors_end:-4], figures[-4]
        time, farthest, usual = figures[-3] - self.began, figures[-2], figures[-1]

        offset, spread = matvec(transition, self.offset), self.spread.mapped(transition)
        between = matvec(bulge, self.reach)
        shaken = bridge = pushed = torch.zeros_like(h)
        if tubes.pushes is not None and self.scatter is not None:
            self.scatter = tubes.pushes.advanced(self.scatter, transition, h)
            shaken, bridge, pushed = (
                half_widths(self.scatter),
                tubes.pushes.bridge(h),
                tubes.pushes.size(self.scatter),
            )
        linear = torch.maximum(self.reach, offset.abs() + spread.extent() + shaken) + between + bridge
        largest = linear.amax(0)
        level = torch.bucketize(1.25 * (largest + h * tubes.most_rubbed) + farthest, tubes.radii).clamp_max(
            len(tubes.radii) - 1
        )
        patch = tubes.patch[self.node]
        local = tubes.local.index_select(0, patch * len(tubes.radii) + level).T.contiguous()
        local = local.view(states, states, states + 2, -1)

        crossings = tubes.crossings
        room = clearance if crossings is None else crossings.room(clearance, self.offset, offset)

        def drift(reach: Tensor) -> Tensor:
            """What the frozen Jacobian leaves out over the step, while deviations stay within `reach`."""
            # Averaged over the step and along the segment from the witness, hence the half.
            distances = torch.cat([(usual + reach.amax(0) / 2)[None], wander + reach / 2])
            deviation = local[:, :, 0] + matvec(local[:, :, 1:], distances)
            missed = matvec(deviation, reach)
            if crossings is not None:
                missed += crossings.bend @ crossings.depth(reach, room).clamp_min(0)
            return matvec(integral, missed) + 1e-14 * reach

        def guessed(known: Tensor) -> Tensor:
            first = drift(known)
            return (
                known + first * (1.1 + 4 * (first / known.clamp_min(0.3 * largest)).amax(0)) + 0.003 * largest
            )

        # Guess a box for the whole step. If the bound that it implies is strictly inside, it holds.
        guess, jolt, valid = guessed(linear), 0 * linear, largest >= 0
        if crossings is not None and crossings.rubs.any():
            # Where the tube may meet friction's band, its runs can rub otherwise than the witness does.
            meets = crossings.rubs & (crossings.depth(guess, room) >= 0)
            jolt = matvec(integral, 2 * crossings.hold @ meets.double())
            guess = guessed(linear + jolt)
            valid &= (meets | ~crossings.rubs | (crossings.depth(guess, room) < 0)).all(0)
            # Beside a witness that slides, the difference is its friction, give or take what can hold.
            side = clearance.sign() * meets
            push, known = crossings.force @ side, crossings.hold @ side.abs()
            offset += h / 2 * (push + matvec(transition, push))
            spread.widen(jolt - matvec(integral, known) + h * matvec(bulge, known))
        remainder = drift(guess)
        reached = linear + jolt + remainder
        after = tubes.next[self.node]
        valid &= ((guess - reached).amin(0) > 0) & (guess.amax(0) + farthest <= tubes.radii[level])
        valid &= tubes.supports(patch, reached, farthest, valid)
        valid &= (after != self.node) & (time <= tubes.tau)

        spread.widen(remainder)
        center, extent = witness + offset, spread.extent() + shaken
        size = tubes.norm.of_set(center, spread, noise) + pushed
        strays = between + jolt + remainder + sag
        peak = torch.maximum(self.size, size) + tubes.norm.of_box(strays)
        before, self.faces = self.faces, faces(center, extent + noise)
        self.node, self.offset, self.spread, self.size = after, offset, spread, size
        self.reach = offset.abs() + extent
        return Step(time, center, extent + noise, size, peak, valid, valid, swept(before, self.faces, strays))
