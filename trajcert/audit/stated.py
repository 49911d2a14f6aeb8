"""A certificate's cells in unit coordinates, and what their geometry alone must satisfy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.boxes import BoxIndex, tile_their_hull
from trajcert.core.certificate import Certificate
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.core.tensors import row_major
from trajcert.proof.closed_set import Cover
from trajcert.proof.region import Region
from trajcert.proof.returns import Returns

# The share by which a figure may differ when worked out again from coordinates that were stored rounded.
SLACK = 1e-7


def problem_of(certificate: Certificate) -> Problem:
    frame = Frame.around(certificate.equilibrium, certificate.low, certificate.high)
    norm = Norm(certificate.weights * frame.scale, certificate.p)
    return Problem(frame, norm, certificate.eps, certificate.tau, certificate.alpha)


class ExactRegion(Region):
    """Asks the uncertified cells themselves wherever the voxels say no."""

    def __init__(self, cover: Cover) -> None:
        super().__init__(cover.region.radius, cover.device)
        self.cover, self.holes = (
            cover,
            BoxIndex(*(part[~cover.cells.good] for part in (cover.cells.center, cover.cells.half))),
        )

    def contains(self, center: Tensor, half: Tensor, size: Tensor, among: Tensor) -> Tensor:
        inside = self.cover.region.contains(center, half, size, among)
        rows = (among & ~inside).nonzero()[:, 0]
        middle, width = row_major(center[:, rows]), row_major(half[:, rows])
        within = np.flatnonzero(
            ((middle - width >= self.cover.low) & (middle + width <= self.cover.high)).all(axis=1)
        )
        inside[rows[torch.from_numpy(within[~self.holes.meets(middle[within], width[within])])]] = True
        return inside


@dataclass(frozen=True)
class Stated:
    """No status is trusted but `certified`, and that only as the thing to be shown."""

    certificate: Certificate
    cover: Cover
    certified: Array  # rows of the cells

    @staticmethod
    def of(certificate: Certificate, device: torch.device) -> Stated:
        problem, table = problem_of(certificate), certificate.cells
        cover, frame = Cover(problem, device), problem.frame
        cells = cover.new_cells(
            frame.unit(table["center"].to_numpy()), table["half_width"].to_numpy() / frame.scale
        )
        claimed = (table["status"] == "certified").fill_null(False).to_numpy()
        cells.in_ball |= ~claimed & (
            problem.norm.ceiling(cells.center, cells.half) <= problem.eps * (1 + SLACK)
        )
        cells.good |= claimed | cells.in_ball
        cover.cells, cover.returns = cells, Returns.none(*cells.center.shape)
        cover.low, cover.high = (
            (cells.center - cells.half).min(axis=0),
            (cells.center + cells.half).max(axis=0),
        )
        return Stated(certificate, cover, np.flatnonzero(claimed))

    def map_region(self) -> None:
        """Make `cover.region` that of the cells as stated; call it once `geometry_faults` finds none."""
        self.cover.close(math.inf, passes=1)

    def geometry_faults(self) -> list[str]:
        stated, cover, cells = self.certificate, self.cover, self.cover.cells
        frame, faults = cover.problem.frame, []
        tolerance = 2e-14 * (2 + np.abs(frame.origin) / frame.scale)
        spans_box = (cover.low <= frame.low + tolerance).all() and (
            cover.high >= frame.high - tolerance
        ).all()
        if not (
            (cells.half > 0).all() and spans_box and tile_their_hull(cells.center, cells.half, tolerance)
        ):
            return ["The cells do not tile the box: one is missing, moved or repeated."]
        near, far = cells.center - cells.half + tolerance, cells.center + cells.half - tolerance
        meets = ((near < frame.high) & (far > frame.low)).all(axis=1)
        if (meets & ((near < frame.low) | (far > frame.high)).any(axis=1)).any():
            return ["The cells do not tile the box: one lies across its side."]
        if not cover.encloses_ball or (cover.problem.ball_reach >= np.minimum(-cover.low, cover.high)).any():
            faults.append("The certified cells do not enclose the eps-ball.")
        if abs(cover.coverage - stated.coverage) > 1e-6:
            faults.append(
                f"The coverage is stated as {stated.coverage:.6g}, but the cells give {cover.coverage:.6g}."
            )
        if stated.verdict == "certified" and stated.task == "certify" and not cover.whole:
            faults.append("The verdict is that the whole box is certified, but some of its cells are not.")
        own = stated.cells[self.certified]
        if (
            not ((own["alpha"] >= stated.alpha) & (own["return_time"] <= stated.tau * (1 + SLACK)))
            .fill_null(False)
            .all()
        ):
            faults.append("Some certified cells record a rate below alpha, or a return later than tau.")
        return faults


def figure_faults(certificate: Certificate) -> list[str]:
    """Faults that need no cell's position."""
    figures = (certificate.alpha, certificate.overshoot, certificate.precision)
    if not (certificate.cells["status"] == "certified").any():
        empty = (
            certificate.verdict != "certified" and not certificate.coverage and figures == (None, None, None)
        )
        return (
            []
            if empty
            else ["No cell is certified, yet the certificate claims a verdict, a rate or a coverage."]
        )
    numbers = np.array([*figures, certificate.tau, certificate.eps], float)
    geometry = (
        certificate.equilibrium,
        certificate.weights,
        *(certificate.cells[k].to_numpy() for k in ("center", "half_width")),
    )
    sound = np.isfinite(numbers).all() and numbers[0] >= 0 and (numbers[1:] > 0).all()
    sound = (
        sound
        and all(np.isfinite(part).all() for part in geometry)
        and (certificate.low < certificate.high).all()
    )
    sound = sound and certificate.p in (1, 2, math.inf) and np.linalg.det(certificate.weights) != 0
    return (
        []
        if sound
        else ["The rate, overshoot, precision, tau, eps, box, norm or cells are missing or make no sense."]
    )
