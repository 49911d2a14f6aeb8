"""A certificate's cells in unit coordinates, and what their geometry alone must satisfy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.boxes import BoxIndex, tile_their_hull
from trajcert.core.certificate import Certificate, frame_of
from trajcert.core.norms import Norm
from trajcert.core.problem import Problem
from trajcert.core.tensors import row_major
from trajcert.evidence.base import SLACK
from trajcert.proof.claim import Claim
from trajcert.proof.region import Region
from trajcert.proof.shares import ball_share
from trajcert.proof.tiling import Cells, Tiling

# A share of a ball is counted with seeded points, of which rounding may move a few across its edge.
_SAMPLED = 1e-4


def problem_of(certificate: Certificate) -> Problem:
    frame = frame_of(certificate)
    norm = Norm(certificate.weights * frame.scale, certificate.p)
    return Problem(frame, norm, certificate.eps, certificate.tau, certificate.alpha, certificate.period)


class ExactRegion(Region):
    """Asks the uncertified cells themselves wherever the voxels say no."""

    def __init__(self, stated: Stated) -> None:
        super().__init__(stated.region.radius, stated.device)
        holes = stated.tiling.cells[~stated.members]
        self.stated, self.holes = stated, BoxIndex(holes.center, holes.half)

    def contains(self, center: Tensor, half: Tensor, size: Tensor, among: Tensor) -> Tensor:
        inside = self.stated.region.contains(center, half, size, among)
        rows = (among & ~inside).nonzero()[:, 0]
        middle, width = row_major(center[:, rows]), row_major(half[:, rows])
        within = np.flatnonzero(
            ((middle - width >= self.stated.tiling.low) & (middle + width <= self.stated.tiling.high)).all(
                axis=1
            )
        )
        inside[rows[torch.from_numpy(within[~self.holes.meets(middle[within], width[within])])]] = True
        return inside


@dataclass(frozen=True)
class Stated:
    """No status is trusted but `certified`, and that only as the thing to be shown."""

    certificate: Certificate
    tiling: Tiling
    certified: Array  # rows of the cells
    members: Array  # marks those, and the cells inside the eps-ball
    device: torch.device

    @staticmethod
    def of(certificate: Certificate, device: torch.device) -> Stated:
        problem, table = problem_of(certificate), certificate.cells
        center, half = (
            problem.frame.unit(table["center"].to_numpy()),
            table["half_width"].to_numpy() / problem.frame.scale,
        )
        claimed = (table["status"] == "certified").fill_null(False).to_numpy()
        ball = certificate.ball_radius or 0.0
        in_ball = (problem.norm.ceiling(center, half) <= max(problem.eps, ball) * (1 + SLACK)) & (
            problem.period is None or ball > 0
        )
        tiling = Tiling(
            problem,
            Cells.of(problem, center, half, ball),
            (center - half).min(axis=0),
            (center + half).max(axis=0),
            ball,
        )
        return Stated(certificate, tiling, np.flatnonzero(claimed), claimed | in_ball, device)

    @property
    def claim(self) -> Claim:
        c = self.certificate
        return Claim(c.alpha or 0.0, c.overshoot or 0.0, c.precision or 0.0, c.coverage)

    @cached_property
    def region(self) -> Region:
        """That of the cells as stated. It means nothing unless `geometry_faults` finds none."""
        return Region.of(self.tiling, self.members, self.device)

    def geometry_faults(self) -> list[str]:
        stated, tiling, cells = self.certificate, self.tiling, self.tiling.cells
        frame, faults = tiling.problem.frame, []
        tolerance = 2e-14 * (2 + np.abs(frame.origin) / frame.scale)
        spans_box = (tiling.low <= frame.low + tolerance).all() and (
            tiling.high >= frame.high - tolerance
        ).all()
        if not (
            (cells.half > 0).all() and spans_box and tile_their_hull(cells.center, cells.half, tolerance)
        ):
            return ["The cells do not tile the box: one is missing, moved or repeated."]
        near, far = cells.center - cells.half + tolerance, cells.center + cells.half - tolerance
        low, high = frame.slab
        meets = ((near < high) & (far > low)).all(axis=1)
        if (meets & ((near < low) | (far > high)).any(axis=1)).any():
            return ["The cells do not tile the box: one lies across its side."]
        if not tiling.encloses_ball(self.members):
            faults.append("The certified cells do not enclose the eps-ball.")
        if (
            not abs(
                (ball_share(tiling.problem, tiling.ball) if tiling.ball else 0) - (stated.ball_coverage or 0)
            )
            <= _SAMPLED
        ):
            faults.append("The ball does not hold the share of the box that is stated.")
        if abs(tiling.coverage(self.members) - stated.coverage) > (_SAMPLED if tiling.ball else 1e-6):
            faults.append(
                f"The coverage is stated as {stated.coverage:.6g}, but the cells give "
                f"{tiling.coverage(self.members):.6g}."
            )
        if stated.verdict == "certified" and stated.task == "certify" and not tiling.whole(self.members):
            faults.append("The verdict is that the whole box is certified, but some of its cells are not.")
        own = stated.cells[self.certified]
        if (
            not ((own["alpha"] >= stated.alpha) & (own["return_time"] <= stated.tau * (1 + SLACK)))
            .fill_null(False)
            .all()
        ):
            faults.append("Some certified cells record a rate below alpha, or a return later than tau.")
        return faults


def _has_extent(certificate: Certificate) -> bool:
    """Whether each side of the box has a width or, if it is thin, a span that reaches it from rest."""
    low, high = certificate.low, certificate.high
    spans = np.zeros(len(low)) if certificate.spans is None else np.array(certificate.spans, float)
    if spans.shape != low.shape:
        return False
    spanned = (low == high) & (np.abs(low - certificate.equilibrium) < 2 * spans) & np.isfinite(spans)
    return bool((low < high).any() and ((low < high) | spanned).all())


def figure_faults(certificate: Certificate) -> list[str]:
    """Faults that need no cell's position."""
    figures = (certificate.alpha, certificate.overshoot, certificate.precision)
    if certificate.ball_radius is not None and not certificate.eps < certificate.ball_radius < math.inf:
        return ["The ball's radius is not a number above eps."]
    if certificate.ball_radius is None and not (certificate.cells["status"] == "certified").any():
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
    sound = sound and all(np.isfinite(part).all() for part in geometry) and _has_extent(certificate)
    sound = sound and certificate.p in (1, 2, math.inf) and np.linalg.det(certificate.weights) != 0
    return (
        []
        if sound
        else ["The rate, overshoot, precision, tau, eps, box, norm or cells are missing or make no sense."]
    )
