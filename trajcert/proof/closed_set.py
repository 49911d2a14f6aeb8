"""The cells that tile the box, and the closed set among them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from trajcert.core.arrays import Array, Columns, batches
from trajcert.core.problem import Problem
from trajcert.core.tensors import constant, state_major
from trajcert.proof.region import Region
from trajcert.proof.returns import Goal, Returns

# How far the outer shell of cells extends, as a share of the box's half-width.
SHELL = 0.5


@dataclass
class Cells(Columns):
    center: Array
    half: Array
    floor: Array  # no state of the cell has a smaller norm
    good: Array  # in the certified set: certified, or inside the eps-ball
    in_ball: Array
    optional: Array  # outside the box, and there only for returns to land in
    tested: Array  # the certified volume when the cell was last tested; −1 if never
    strikes: Array  # splits since the last ancestor whose probe landed
    hope: Array  # the rate of the cell's probe point
    hope_point: Array  # where that probe returned
    hope_size: Array
    promising: Array  # the probe lands in the certified set

    @property
    def volume(self) -> Array:
        """As a share of the box."""
        return np.asarray(self.half.prod(axis=1))


class Round(NamedTuple):
    """Where a search stood after one round of tests."""

    seconds: float
    cells: int
    coverage: float
    alpha: float


def bisect(center: Array, half: Array, lengths: Array) -> tuple[Array, Array]:
    """Halve each box across its longest side; box k becomes the rows 2k and 2k + 1."""
    # Near ties go to the first axis, so that rounding cannot change the cover.
    axis = (half * lengths * (1 - 1e-6 * np.arange(half.shape[1]))).argmax(axis=1)
    shift = np.zeros_like(half)
    shift[np.arange(len(half)), axis] = half[np.arange(len(half)), axis] / 2
    children = np.stack([center - shift, center + shift], axis=1).reshape(-1, half.shape[1])
    return children, np.repeat(half - shift, 2, axis=0)


class Cover:
    """Cells with their returns. The `good` ones form a closed set, once they enclose the ball."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        self.problem, self.device = problem, device
        self.low, self.high = problem.frame.low, problem.frame.high
        self.cells = self.new_cells((self.low + self.high)[None] / 2, np.ones((1, problem.dimension)))
        self.returns = Returns.none(1, problem.dimension)
        self.region = Region(problem.eps, device)
        self.has_shell = False
        self.rounds: list[Round] = []
        if (problem.ball_reach >= np.minimum(-self.low, self.high) * 0.999).any():
            self.add_shell(1.0)

    def new_cells(self, center: Array, half: Array) -> Cells:
        norm, count = self.problem.norm, len(center)
        floor = norm.floor(center, half) * (1 - 1e-12)
        in_ball = norm.ceiling(center, half) < self.problem.eps * (1 - 1e-12)
        return Cells(
            center=center,
            half=half,
            floor=floor,
            good=in_ball.copy(),
            in_ball=in_ball,
            optional=(self.problem.frame.gauge(center) > 1) & (floor > self.problem.eps),
            tested=np.full(count, -1.0),
            strikes=np.zeros(count, np.int16),
            hope=np.full(count, np.inf),
            hope_point=np.zeros_like(center),
            hope_size=np.full(count, np.inf),
            promising=np.zeros(count, bool),
        )

    def replace(self, rows: Array, children: Cells) -> None:
        kept = np.ones(len(self.cells), bool)
        kept[rows] = False
        self.cells = Cells.join([self.cells[kept], children])
        self.returns = Returns.join([self.returns[kept], Returns.none(len(children), self.problem.dimension)])

    def split(self, rows: Array, times: int, lengths: Array) -> None:
        center, half = self.cells.center[rows], self.cells.half[rows]
        for _ in range(times):
            center, half = bisect(center, half, lengths)
        children = self.new_cells(center, half)
        strikes = np.where(self.cells.promising[rows], 0, self.cells.strikes[rows] + times)
        children.strikes[:] = np.repeat(strikes, 2**times)
        self.replace(rows, children)

    def add_shell(self, width: float = SHELL) -> None:
        """Surround the box by two slabs per state."""
        low, high, slabs = self.low.copy(), self.high.copy(), []
        for axis in range(len(low)):
            for begin in (low[axis] - width, high[axis]):
                slab = np.array([low, high])
                slab[:, axis] = begin, begin + width
                slabs.append(slab)
            low[axis], high[axis] = low[axis] - width, high[axis] + width
        first, last = np.array(slabs).swapaxes(0, 1)
        self.replace(np.empty(0, int), self.new_cells((first + last) / 2, (last - first) / 2))
        self.low, self.high, self.has_shell = low, high, True

    def goal(self, alpha: float) -> Goal:
        return Goal(alpha, self.region, self.low, self.high)

    @property
    def room(self) -> float:
        """The radius of the largest ball around the equilibrium that the cells span."""
        return float((np.minimum(-self.low, self.high) / self.problem.norm.reach).min())

    @property
    def encloses_ball(self) -> bool:
        return bool(self.cells.good[self.cells.floor <= self.problem.eps].all())

    @property
    def whole(self) -> bool:
        return bool((self.cells.good | self.cells.optional).all())

    @property
    def volume(self) -> float:
        return float(self.cells.volume[self.cells.good].sum())

    @property
    def coverage(self) -> float:
        """The share of the box that is certified."""
        if self.whole or not self.encloses_ball:
            return float(self.whole)
        return float(
            self.cells.volume[self.cells.good & (self.problem.frame.gauge(self.cells.center) < 1)].sum()
        )

    def close(self, alpha: float, passes: int) -> None:
        """Grow the certified set by the cells that decay at `alpha` and land in it, in at most `passes`."""
        cells, returns = self.cells, self.returns
        decays = returns.rate > alpha
        cells.good |= decays & (returns.rank == 0)
        waiting = np.flatnonzero(~cells.good)
        lands_inside = (
            np.abs(returns.center[waiting] - (self.low + self.high) / 2) + returns.half[waiting]
        ) <= (self.high - self.low) / 2
        if decays[waiting].all() and lands_inside.all():
            cells.good[:] = True
        for _ in range(passes):
            self._grow_ball(decays)
            self._rasterise()
            rows = np.flatnonzero(decays & ~cells.good)
            landed = self.contains(returns.center[rows], returns.half[rows], returns.size[rows])
            cells.good[rows[landed]] = True
            if not landed.any():
                break
        rows = np.flatnonzero(~cells.good & ~cells.promising & (cells.hope > alpha) & (cells.tested >= 0))
        point = cells.hope_point[rows]
        cells.promising[rows] = self.contains(point, np.zeros_like(point), cells.hope_size[rows])

    def _grow_ball(self, decays: Array) -> None:
        """Find the largest ball all of whose cells decay and land in it: these are closed together."""
        cells = self.cells
        limit = min(self.room, float(cells.floor[~cells.good & ~decays].min(initial=np.inf)))
        rows = np.flatnonzero(~cells.good & (cells.floor < limit))
        rows = rows[np.argsort(cells.floor[rows])]
        # With the first k of these cells, the open ball up to the next one's floor is covered.
        radii = np.r_[cells.floor[rows], limit]
        needed = np.maximum.accumulate(np.r_[0, self.returns.size[rows]])
        closed = np.flatnonzero((needed < radii) | (needed <= self.problem.eps))[-1]
        cells.good[rows[:closed]] = True
        self.region = Region(max(self.problem.eps, radii[closed] * (1 - 1e-12)), self.device)

    def _rasterise(self) -> None:
        good = self.cells.good
        if good.any():
            low, high = self.cells.center - self.cells.half, self.cells.center + self.cells.half
            hull = (low[good].min(axis=0), high[good].max(axis=0))
            self.region.rasterise(self.problem.frame.low, hull, (low[~good], high[~good]))

    def contains(self, center: Array, half: Array, size: Array) -> Array:
        def part(rows: slice) -> Array:
            sizes = constant(size[rows], self.device)
            box = state_major(center[rows], self.device), state_major(half[rows], self.device)
            return self.region.contains(*box, sizes, sizes.isfinite()).cpu().numpy()

        return np.concatenate([part(rows) for rows in batches(len(size), 50_000)])
