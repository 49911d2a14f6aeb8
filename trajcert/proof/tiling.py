"""Boxes that tile the state space around the equilibrium. Geometry only: nothing here is certified."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trajcert.core.arrays import Array, Columns
from trajcert.core.problem import SLIVER, Frame, Problem
from trajcert.proof.shares import ball_share, beyond_ball

# A bound on the norm is moved by this share to its safe side, for rounding.
ROUNDING = 1e-12


@dataclass
class Cells(Columns):
    center: Array
    half: Array
    floor: Array  # no state of the cell has a smaller norm
    in_ball: Array  # wholly within eps, or within the large ball, and so in need of no return
    optional: Array  # outside the box, and there only for returns to land in
    volume: Array  # as a share of the box; beside a thin one, of the box around that

    @staticmethod
    def of(problem: Problem, center: Array, half: Array, ball: float = 0.0) -> Cells:
        floor = problem.norm.floor(center, half) * (1 - ROUNDING)
        in_ball = problem.norm.ceiling(center, half) < max(problem.eps, ball) * (1 - ROUNDING)
        # With a period, a run can leave the ball from anywhere inside it, so its cells must return too,
        # unless a large ball answers for them.
        in_ball &= problem.period is None or ball > 0
        frame = problem.frame
        inside = frame.holds(center)
        volume = np.where(inside[:, None] & frame.flat, half / SLIVER, half).prod(axis=1)
        # Cells must enclose the eps-ball, unless a larger ball does.
        return Cells(center, half, floor, in_ball, ~inside & ((floor > problem.eps) | (ball > 0)), volume)


def _slabs(inner: Array, outer: Array) -> Array:
    """The sides (slabs, 2, states) of boxes that fill `outer` around `inner`, which are (2, states)."""
    inner, slabs = inner.copy(), []
    for axis in np.flatnonzero((inner != outer).any(axis=0)):
        for ends in ((outer[0, axis], inner[0, axis]), (inner[1, axis], outer[1, axis])):
            slabs.append(inner.copy())
            slabs[-1][:, axis] = ends
        inner[:, axis] = outer[:, axis]
    return np.array(slabs).reshape(-1, *inner.shape)


def first_cells(frame: Frame) -> tuple[Array, Array]:
    """The centres and half-widths of the box as one cell and, if it is thin, of slabs around it."""
    around = _slabs(frame.slab, np.array([frame.low, frame.high]))
    half = np.r_[np.where(frame.flat, SLIVER, 1.0)[None], np.ptp(around, axis=1) / 2]
    return np.r_[frame.box[None], around].mean(axis=1), half


def divide(center: Array, half: Array, parts: Array) -> tuple[Array, Array, Array]:
    """Cut box k into a grid of `parts[k]` per state. Returns each piece's centre, half-widths and k."""
    if parts.dtype.kind != "i" or (parts < 1).any():
        raise ValueError("a cell is cut into a whole number of parts, 1 or more, along each state")
    counts = parts.prod(axis=1)
    parent = np.repeat(np.arange(len(parts)), counts)
    place, parts = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts), parts[parent]
    index = np.empty_like(parts)
    for axis in reversed(range(parts.shape[1])):
        place, index[:, axis] = np.divmod(place, parts[:, axis])
    small = half[parent] / parts
    return center[parent] + (2 * index + 1 - parts) * small, small, parent


@dataclass(frozen=True)
class Tiling:
    """`cells` fill the box from `low` to `high`. Each `members` below marks the cells of a set."""

    problem: Problem
    cells: Cells
    low: Array
    high: Array
    ball: float = 0.0  # the radius of a ball wider than eps that needs no cells, if there is one

    @property
    def inner(self) -> float:
        """Cells need only serve their points from this norm on."""
        return max(self.problem.eps, self.ball)

    def with_ball(self, radius: float) -> Tiling:
        in_ball = self.problem.norm.ceiling(self.cells.center, self.cells.half) < radius * (1 - ROUNDING)
        return replace(
            self,
            cells=replace(self.cells, in_ball=in_ball, optional=~self.problem.frame.holds(self.cells.center)),
            ball=radius,
        )

    def with_shell(self, width: float) -> Tiling:
        """Surrounded by two slabs per state, which follow the other cells."""
        low, high = self.low - width, self.high + width
        first, last = _slabs(np.array([self.low, self.high]), np.array([low, high])).swapaxes(0, 1)
        shell = Cells.of(self.problem, (first + last) / 2, (last - first) / 2, self.ball)
        return Tiling(self.problem, Cells.join([self.cells, shell]), low, high, self.ball)

    @property
    def room(self) -> float:
        """The radius of the largest ball around the equilibrium that the cells span."""
        return float((np.minimum(-self.low, self.high) / self.problem.norm.reach).min())

    def radius(self, members: Array) -> float:
        """That of the largest ball which the set and the eps-ball hold."""
        nearest_hole = float(self.cells.floor[~members].min(initial=np.inf))
        return max(self.inner, min(self.room, nearest_hole) * (1 - ROUNDING))

    def encloses_ball(self, members: Array) -> bool:
        if self.ball:
            return True
        return self.room > self.problem.eps and bool(members[self.cells.floor <= self.problem.eps].all())

    def whole(self, members: Array) -> bool:
        return bool((members | self.cells.optional).all())

    def coverage(self, members: Array) -> float:
        """The set's share of the box; 0 unless it encloses the eps-ball."""
        if self.whole(members) or not self.encloses_ball(members):
            return float(self.encloses_ball(members))
        cells = self.cells
        counted = members & self.problem.frame.holds(cells.center)
        if not self.ball:
            return float(cells.volume[counted].sum())
        across = cells[counted & ~cells.in_ball & (cells.floor < self.ball)]
        share = ball_share(self.problem, self.ball) + cells.volume[counted & (cells.floor >= self.ball)].sum()
        share += beyond_ball(self.problem, self.ball, across.center, across.half, across.volume)
        # The error of sampling must not pass for the whole box.
        return float(min(share, 1 - min(cells.volume[~members & ~cells.optional].sum(), 1e-4)))
