"""Algorithm 2: a region of attraction for a given rate, in two passes."""

from __future__ import annotations

import numpy as np

from trajcert.proof.region import Region
from trajcert.search.paper.grid import Grid
from trajcert.search.strategy import Outcome, Stop

# The first pass leaves the rest of the budget to the second.
_FIRST_PASS = 0.85
_RIM_PROBES = 256


def find_region(grid: Grid, gap: float) -> Outcome:
    stop = _grow(grid, gap)
    _land(grid)
    return grid.finish("time" if grid.budget.left <= 0 else stop)


def _grow(grid: Grid, gap: float) -> Stop:
    """Ask for decay only, and split every cell that fails, until a round adds less than `gap`.

    The aim is just the eps-ball, so each cell keeps its deepest return: the likeliest to land.
    """
    closed, ball, before = grid.closed, Region(grid.problem.eps, grid.closed.device), 0.0
    closed.test(np.arange(len(grid.depth)), ball)
    while True:
        cells, passing = closed.cells, closed.members | closed.decays
        volume, rows = float(cells.volume[passing].sum()), np.flatnonzero(~passing)
        rim, rows = rows[cells.floor[rows] <= grid.problem.eps], rows[grid.splittable(rows)]
        if not len(rows) or (not len(rim) and volume - before < gap * volume):
            return "converged"
        # If a point at the ball's rim fails, nothing can be certified however far the cells are split.
        if not (
            grid.probe(rim[:: 1 + len(rim) // _RIM_PROBES], closed.goal(closed.alpha)) > closed.alpha
        ).all():
            return "failure"
        # Nearest first, so that a round cut short leaves no holes on which the outer cells would strand.
        if grid.split(rows[np.argsort(cells.floor[rows], kind="stable")], ball, _FIRST_PASS)[0] < len(rows):
            crowded = len(grid.depth) + len(grid.depth) // grid.children + grid.children > grid.max_cells
            return "cells" if crowded else "time"
        before = volume


def _land(grid: Grid) -> None:
    """Ask for landing too. A cell that cannot land is split, down to the first pass's depth, or dropped."""
    closed, depth = grid.closed, grid.depth.max()
    tentative = closed.members | closed.decays
    while grid.budget.left > 0 and len(rows := closed.stranded(tentative)):
        region = closed.region_of(tentative)
        if not len(lost := rows[~closed.test(rows, region)]):
            return
        tentative[lost] = False
        former = grid.split(lost[grid.depth[lost] < depth], region)[1]
        tentative = np.where(former < 0, closed.members | closed.decays, tentative[former])
