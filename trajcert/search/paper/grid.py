"""The layered grid and its 3^d split."""

from __future__ import annotations

import itertools

import numpy as np
import torch

from trajcert.core.arrays import Array, batches
from trajcert.core.errors import InputError
from trajcert.core.problem import Problem
from trajcert.evidence.given.simulated import SimulatedEvidence
from trajcert.proof.closed_set import Cells, Cover
from trajcert.proof.returns import Goal, Returns

# Keeps the cover's arrays, with the copies made while splitting, under about 2 GB.
_CELL_BYTES = 700_000_000
# Cells tested between two looks at the budget.
_SLICE = 64_000
_MOST_STATES = 9


def _offsets(states: int) -> Array:
    return np.array(list(itertools.product((-2.0, 0.0, 2.0), repeat=states)))


def layered_grid(problem: Problem) -> tuple[Array, Array]:
    """The largest cube in the eps-ball, then layers of 3^d − 1 cubes that triple it, clipped to the box."""
    frame, offsets = problem.frame, _offsets(problem.dimension)
    ring, ones = offsets[offsets.any(axis=1)], np.ones(problem.dimension)
    h = problem.eps / float(problem.norm.radius(ones)) * (1 - 1e-9)
    lows, highs = [-h * ones[None]], [h * ones[None]]
    while h < max(-frame.low.min(), frame.high.max()):
        lows.append((ring - 1) * h)
        highs.append((ring + 1) * h)
        h *= 3
    low, high = np.maximum(np.concatenate(lows), frame.low), np.minimum(np.concatenate(highs), frame.high)
    kept = (low < high).all(axis=1)
    return (low + high)[kept] / 2, (high - low)[kept] / 2


def trisect(center: Array, half: Array) -> tuple[Array, Array]:
    """The 3^d children of each box, in consecutive rows."""
    offsets = _offsets(center.shape[1])
    children = center[:, None] + offsets * half[:, None] / 3
    return children.reshape(-1, center.shape[1]), np.repeat(half / 3, len(offsets), axis=0)


def layered_cover(problem: Problem, device: torch.device) -> Cover:
    if problem.dimension > _MOST_STATES:
        raise InputError(
            f"--method paper splits each cell into 3^{problem.dimension}, which is too many. "
            f"Use it for at most {_MOST_STATES} states."
        )
    cover = Cover(problem, device)
    if cover.has_shell:
        raise InputError(
            "--method paper needs the eps-ball to lie inside the box. Give a smaller --eps or a wider box."
        )
    cover.replace(np.arange(len(cover.cells)), cover.new_cells(*layered_grid(problem)))
    return cover


class Grid:
    """A cover that is refined by the 3^d split. A cell's `strikes` is its number of splits."""

    def __init__(self, cover: Cover, evidence: SimulatedEvidence) -> None:
        self.cover, self.problem = cover, cover.problem
        self.evidence, self.budget = evidence, evidence.budget
        self.children = 3**self.problem.dimension
        self.max_cells = _CELL_BYTES // (8 * (5 * self.problem.dimension + 12))

    def test(self, cells: Cells, goal: Goal) -> Returns:
        found, rows = Returns.none(*cells.center.shape), np.flatnonzero(~cells.in_ball)
        floor = np.maximum(cells.floor[rows], self.problem.eps)
        found[rows] = self.evidence.test(cells.center[rows], cells.half[rows], floor, goal)
        return found

    def splittable(self, rows: Array) -> Array:
        cells = self.cover.cells
        least = self.evidence.smallest_share * np.maximum(cells.floor[rows], self.problem.eps)
        return np.asarray(self.problem.norm.radius(cells.half[rows]) > least)

    @property
    def full(self) -> bool:
        return len(self.cover.cells) + self.children > self.max_cells

    def split(self, rows: Array, goal: Goal, until: float = 1.0) -> int:
        """Split and test the first of `rows`, until that share of the budget is spent. Returns how many.

        A cell whose children could not all be tested stays as it is, with the return that it has.
        """
        cover, budget, done = self.cover, self.budget, 0
        room = min(self.max_cells - len(cover.cells), until * budget.most - budget.used)
        rows, cells, returns = rows[: max(0, int(room) // self.children)], [], []
        for part in batches(len(rows), _SLICE // self.children) if len(rows) else ():
            if budget.share_spent >= until:
                break
            parents = cover.cells[rows[part]]
            children = cover.new_cells(*trisect(parents.center, parents.half))
            children.strikes[:] = np.repeat(parents.strikes + 1, self.children)
            found = self.test(children, goal)
            if budget.seconds <= 0:
                break
            children.good |= found.rate > goal.alpha
            cells.append(children)
            returns.append(found)
            done = part.stop
            budget.report("Certifying", None)
        if done:
            added = Cells.join(cells)
            cover.replace(rows[:done], added)
            cover.returns[slice(-len(added), None)] = Returns.join(returns)
        return done
