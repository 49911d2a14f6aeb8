"""The only code that can mark anything certified.

A strategy says which cells to cut and to test. The tubes' answers come straight here, and what a strategy
sees of them is read-only, so it can waste time but cannot make a claim false.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from trajcert.core.arrays import Array, read_only
from trajcert.core.boxes import tile_their_hull
from trajcert.core.problem import Problem
from trajcert.proof.claim import Claim
from trajcert.proof.region import Region
from trajcert.proof.returns import Ball, Goal, Returns, Tubes
from trajcert.proof.shares import ball_share
from trajcert.proof.shells import closed_shells
from trajcert.proof.tiling import Cells, Tiling, divide, first_cells


class ClosedSet:
    """Cells with their returns. Every member returns into the members, at every moment of a search."""

    def __init__(
        self,
        problem: Problem,
        tubes: Tubes | None,
        device: torch.device,
        layout: tuple[Array, Array] | None = None,
        ball: Ball | None = None,
    ) -> None:
        """`layout` has the centres and half-widths of the first cells; by default the box is one cell."""
        self.problem, self.device, self._tubes, self._ball = problem, device, tubes, ball
        low, high = problem.frame.low, problem.frame.high
        center, half = layout or first_cells(problem.frame)
        hull = (center - half).min(axis=0), (center + half).max(axis=0)
        if not (np.allclose(hull, (low, high), 0, 1e-12) and tile_their_hull(center, half, 0 * low + 1e-14)):
            raise ValueError("the first cells must tile the box")
        self._tiling = Tiling(problem, Cells.of(problem, center, half), low, high)
        self._members = self._tiling.cells.in_ball.copy()
        self._returns = Returns.none(*center.shape)
        self._alpha = math.inf if problem.alpha is None else problem.alpha
        self._region = Region(problem.eps, device)
        self.has_shell = False
        self.most_overshoot = math.inf  # a strategy may have tubes given up beyond this
        if problem.ball_meets_side:
            self.add_shell(1.0)

    # What anyone may see.

    @property
    def cells(self) -> Cells:
        return self._tiling.cells.read_only()

    @property
    def tiling(self) -> Tiling:
        return replace(
            self._tiling, cells=self.cells, low=read_only(self._tiling.low), high=read_only(self._tiling.high)
        )

    @property
    def returns(self) -> Returns:
        return self._returns.read_only()

    @property
    def members(self) -> Array:
        """The cells that are certified, or inside the eps-ball."""
        return read_only(self._members)

    @property
    def alpha(self) -> float:
        return self._alpha

    @property
    def ball_radius(self) -> float | None:
        """That of the ball wider than eps which is certified without cells, if there is one."""
        return self._tiling.ball or None

    @property
    def ball_coverage(self) -> float:
        return ball_share(self.problem, self._tiling.ball) if self._tiling.ball else 0.0

    @property
    def inner(self) -> float:
        return self._tiling.inner

    @property
    def decays(self) -> Array:
        return np.asarray(Claim(self._alpha).decays(self._returns.rate))

    @property
    def room(self) -> float:
        return self._tiling.room

    @property
    def encloses_ball(self) -> bool:
        return self._tiling.encloses_ball(self._members)

    @property
    def whole(self) -> bool:
        return self._tiling.whole(self._members)

    @property
    def volume(self) -> float:
        return float(self._tiling.cells.volume[self._members].sum())

    @property
    def coverage(self) -> float:
        return self._tiling.coverage(self._members)

    def goal(self, alpha: float, region: Region | None = None) -> Goal:
        """To decay at `alpha` and land in `region`, by default the set as it was last closed."""
        return Goal(alpha, region or self._region, self._tiling.low.copy(), self._tiling.high.copy())

    def contains(self, center: Array, half: Array, size: Array) -> Array:
        """Whether each box, on which the norm is at most `size`, lies in the set as it was last closed."""
        return self._region.holds(center, half, size)

    def region_of(self, tentative: Array) -> Region:
        return Region.of(self._tiling, tentative, self.device)

    def claim(self) -> Claim | None:
        """What the members show; nothing unless they enclose the eps-ball and hold some start of the box."""
        if not self.encloses_ball or (self.problem.frame.flat.any() and not self.coverage):
            return None
        cells, returns, eps = self._tiling.cells, self._returns, self.problem.eps
        certified = self._members & ~cells.in_ball
        # A run can leave the ball only through a cell that touches it, and is back by that cell's return.
        # A large ball takes the place of those cells.
        rim = certified & (cells.floor <= eps) & (not self._tiling.ball)
        ball = self._ball if self._tiling.ball else None
        rise, overshoot = (1.0, 1.0) if ball is None else (ball.overshoot(0), ball.overshoot(self._alpha))
        precision = float(np.minimum(returns.peak[rim], eps * returns.overshoot[rim]).max(initial=eps * rise))
        return Claim(
            self._alpha, float(returns.overshoot[certified].max(initial=overshoot)), precision, self.coverage
        )

    # What a strategy may ask for.

    def lower_rate(self, alpha: float) -> None:
        """Never upwards: returns and overshoots that were measured at one rate hold for any lower one."""
        if 0 <= alpha < self._alpha and self.problem.alpha is None:
            self._alpha = alpha

    def widen_ball(self, outer: float, alpha: float, go_on: Callable[[], bool]) -> None:
        """Admit as much of the ball of radius `outer` as falls at `alpha`, or at the set's rate if more."""
        if self._ball is None or not (
            math.isfinite(outer) and math.isfinite(alpha := max(alpha, self._alpha))
        ):
            raise ValueError("a ball needs equations, a finite radius and a finite rate")
        if (radius := self._ball.widen(self.inner, outer, alpha, go_on)) > self.inner:
            self._tiling = self._tiling.with_ball(radius)
            self._members |= self._tiling.cells.in_ball
            self._region = self.region_of(self._members)

    def add_shell(self, width: float) -> None:
        """Add cells all around the others, to give returns a place to land."""
        if not 0 < width < math.inf:
            raise ValueError("a shell needs a width above 0")
        count, self._tiling, self.has_shell = len(self._members), self._tiling.with_shell(width), True
        shell = self._tiling.cells[count:]
        self._members = np.r_[self._members, shell.in_ball]
        self._returns = Returns.join([self._returns, Returns.none(*shell.center.shape)])

    def split(
        self, rows: Array, parts: Array, aim: Region | None = None, keep: Callable[[], bool] = lambda: True
    ) -> Array:
        """Cut each cell of `rows` into a grid of `parts` (rows, states). Returns every cell's former row.

        The pieces come last, and members stay whole. With `aim` the pieces are tested, as by `test`, and
        nothing changes unless `keep` then agrees.
        """
        cells, every = self._tiling.cells, np.arange(len(self._members))
        chosen = np.sort(np.unique(every[rows], return_index=True)[1])
        chosen = chosen[~self._members[rows[chosen]]]
        rows = rows[chosen]
        center, half, parent = divide(cells.center[rows], cells.half[rows], parts[chosen])
        pieces, returns = Cells.of(self.problem, center, half, self._tiling.ball), Returns.none(*center.shape)
        if aim is not None:
            returns[~pieces.in_ball] = self._follow(pieces[~pieces.in_ball], aim)
            if not keep():
                return every
        return self._replace(rows[parent], pieces, returns, pieces.in_ball)

    def tighten(self, rows: Array, parts: Array) -> Array:
        """Cut members as `split` cuts other cells, but only those whose pieces all land and overshoot less.

        The set stays the same, so every other return still lands in it.
        """
        rows, chosen = np.unique(np.arange(len(self._members))[rows], return_index=True)
        cells = self._tiling.cells[rows]
        center, half, parent = divide(cells.center, cells.half, parts[chosen])
        pieces = Cells.of(self.problem, center, half, self._tiling.ball)
        returns, former = self._follow(pieces, self._region), rows[parent]
        better = (returns.rank == 0) & (returns.overshoot < self._returns.overshoot[former])
        taken = ~np.isin(former, former[~better])
        return self._replace(former[taken], pieces[taken], returns[taken], better[taken])

    def _replace(self, former: Array, pieces: Cells, returns: Returns, members: Array) -> Array:
        """Put each piece in the place of the cell `former`. Returns every cell's former row."""
        kept = np.ones(len(self._members), bool)
        kept[former] = False
        self._tiling = replace(self._tiling, cells=Cells.join([self._tiling.cells[kept], pieces]))
        self._members = np.r_[self._members[kept], members]
        self._returns = Returns.join([self._returns[kept], returns])
        return np.r_[np.flatnonzero(kept), former]

    def test(self, rows: Array, aim: Region | None = None) -> Array:
        """Follow the tubes of `rows` until they land in the set, and admit those that do.

        With `aim` they stop in that region instead, which admits none. Returns which of `rows` got there.
        """
        waiting, arrived = ~self._members[rows], np.ones(len(rows), bool)
        rows = rows[waiting]
        found = self._follow(self._tiling.cells[rows], aim or self._region)
        arrived[waiting] = found.rank == 0
        self._returns[rows] = found
        if aim is None:
            self._members[rows] = found.rank == 0
        return arrived

    def _follow(self, cells: Cells, region: Region) -> Returns:
        if self._tubes is None or math.isinf(self._alpha):
            raise ValueError("cells can be tested only with tubes, and at a finite rate")
        floor = np.maximum(cells.floor, self.inner)
        return self._tubes.test(
            cells.center,
            cells.half,
            floor,
            replace(self.goal(self._alpha, region), overshoot=self.most_overshoot),
        )

    def close(self, passes: int) -> None:
        """Admit the cells whose recorded returns land in the set or in one another, in at most `passes`."""
        tiling, returns, decays = self._tiling, self._returns, self.decays
        waiting, middle = np.flatnonzero(~self._members), (tiling.low + tiling.high) / 2
        among_cells = np.abs(returns.center[waiting] - middle) + returns.half[waiting] <= tiling.high - middle
        if decays[waiting].all() and among_cells.all():
            self._members[:] = True
        for _ in range(passes):
            self._grow_ball(decays)
            self._region = self.region_of(self._members)
            rows = np.flatnonzero(decays & ~self._members)
            landed = self.contains(returns.center[rows], returns.half[rows], returns.size[rows])
            self._members[rows[landed]] = True
            if not landed.any():
                break

    def _grow_ball(self, decays: Array) -> None:
        """Admit the largest ball all of whose cells decay and land in it."""
        floor = self._tiling.cells.floor
        limit = min(self.room, float(floor[~self._members & ~decays].min(initial=np.inf)))
        rows = np.flatnonzero(~self._members & (floor < limit))
        rows = rows[np.argsort(floor[rows])]
        count = closed_shells(np.r_[floor[rows], limit], self._returns.size[rows], self.inner)
        self._members[rows[:count]] = True

    def stranded(self, tentative: Array) -> Array:
        """The rows of a tentative set of cells whose recorded returns are not shown to land in it."""
        rows, returns = np.flatnonzero(tentative & ~self._members), self._returns
        if tentative.all():
            reach = returns.center[rows] - returns.half[rows], returns.center[rows] + returns.half[rows]
            return rows[~((reach[0] >= self._tiling.low) & (reach[1] <= self._tiling.high)).all(axis=1)]
        return rows[
            ~self.region_of(tentative).holds(returns.center[rows], returns.half[rows], returns.size[rows])
        ]

    def trim(self, go_on: Callable[[], bool]) -> bool:
        """Admit the cells that decay, less those that strand. False, with none admitted, if cut short.

        Removing a cell can strand others, so nothing holds until none is left to remove.
        """
        tentative = self._members | self.decays
        while len(rows := self.stranded(tentative)):
            if not go_on():
                return False
            tentative[rows] = False
        self._members, self._region = tentative, self.region_of(tentative)
        return True
