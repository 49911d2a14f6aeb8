"""Algorithm 2: a region of attraction for a given rate, in two passes."""

from __future__ import annotations

import math

import numpy as np

from trajcert.search.adaptive import Outcome, Stop, probe_points
from trajcert.search.paper.grid import Grid
from trajcert.search.paper.trim import stranded, trim

# The first pass leaves the rest of the budget to the second.
_FIRST_PASS = 0.85


def find_region(grid: Grid, alpha: float, gap: float) -> Outcome:
    stop = _grow(grid, alpha, gap)
    _land(grid, alpha)
    trim(grid.cover, alpha, grid.budget)
    return Outcome(grid.cover, alpha, math.inf, "time" if grid.budget.left <= 0 else stop)


def _grow(grid: Grid, alpha: float, gap: float) -> Stop:
    """Ask for decay only, and split every cell that fails, until a round adds less than `gap`.

    The goal's region is just the eps-ball, so each cell keeps its deepest return: the likeliest to land.
    """
    cover, goal, before = grid.cover, grid.cover.goal(alpha), 0.0
    cover.returns[slice(None)] = grid.test(cover.cells, goal)
    cover.cells.good |= cover.returns.rate > alpha
    while True:
        cells, volume = cover.cells, cover.volume
        rows = np.flatnonzero(~cells.good)
        rows = rows[grid.splittable(rows)]
        if not len(rows) or (cover.encloses_ball and volume - before < gap * volume):
            return "converged"
        if not _ball_can_be_enclosed(grid, alpha):
            return "failure"
        # Nearest first, so that a round cut short leaves no holes on which the outer cells would strand.
        if grid.split(rows[np.argsort(cells.floor[rows], kind="stable")], goal, _FIRST_PASS) < len(rows):
            crowded = len(cover.cells) + len(cover.cells) // grid.children + grid.children > grid.max_cells
            return "cells" if crowded else "time"
        before = volume


def _ball_can_be_enclosed(grid: Grid, alpha: float) -> bool:
    """If a point at the ball's rim fails, nothing can be certified however far the cells are split."""
    cells, problem = grid.cover.cells, grid.problem
    rim = np.flatnonzero(~cells.good & (cells.floor <= problem.eps))
    rim = rim[:: 1 + len(rim) // 256]
    points = probe_points(problem, cells.center[rim], cells.half[rim])
    floor = np.maximum(problem.norm(points), problem.eps)
    cells.hope[rim] = grid.evidence.probe(points, floor, grid.cover.goal(alpha)).rate
    return bool((cells.hope[rim] > alpha).all())


def _land(grid: Grid, alpha: float) -> None:
    """Ask for landing too. A cell that cannot land is split, down to the first pass's depth, or dropped."""
    cover = grid.cover
    depth = cover.cells.strikes.max()
    while grid.budget.left > 0 and len(rows := stranded(cover)):
        found = grid.test(cover.cells[rows], cover.goal(alpha))
        landed = found.rank == 0
        cover.returns[rows[landed]] = found[landed]
        lost = rows[~landed]
        if not len(lost):
            return
        cover.cells.good[lost] = False
        grid.split(lost[cover.cells.strikes[lost] < depth], cover.goal(alpha))
