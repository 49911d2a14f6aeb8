"""Algorithm 1: the best rate over the whole box."""

from __future__ import annotations

import math

import numpy as np

from trajcert.core.arrays import Array
from trajcert.proof.region import Region
from trajcert.proof.returns import Goal
from trajcert.search.adaptive import Outcome, Stop, probe_points
from trajcert.search.paper.grid import Grid
from trajcert.search.paper.trim import trim

# Cells whose upper bound is worked out in a round: the worst ones, and as many from all over the rest.
_PROBES = 128
# Children per round. The upper bound falls as the grid is refined, and spares later splits.
_ROUND = 100_000


def _anywhere_in_box(grid: Grid, alpha: float) -> Goal:
    """The balls themselves refuse returns outside the box."""
    return Goal(alpha, Region(math.inf, grid.cover.device), grid.cover.low, grid.cover.high)


def _upper_bound(grid: Grid, rows: Array, ceiling: float) -> float:
    """The least of `ceiling` and the rates of the cells' centres."""
    cells, problem = grid.cover.cells, grid.problem
    points = probe_points(problem, cells.center[rows], cells.half[rows])
    floor = np.maximum(problem.norm(points), problem.eps)
    cells.hope[rows] = grid.evidence.probe(points, floor, _anywhere_in_box(grid, ceiling)).rate
    return min(ceiling, float(cells.hope[rows].min()))


def find_best_rate(grid: Grid, gap: float) -> Outcome:
    """With a rate given, refine until that is met in place of until the gap closes."""
    cover, asked = grid.cover, grid.problem.alpha
    ceiling = _upper_bound(grid, np.flatnonzero(~cover.cells.in_ball), math.inf)
    # Overshoots are measured at the rate aimed at, which never rises, so they hold for the final rate.
    aim = asked if asked is not None else ceiling if 0 < ceiling < math.inf else 0.0
    cover.returns[slice(None)] = grid.test(cover.cells, _anywhere_in_box(grid, aim))
    while True:
        enough = (1 - gap) * aim if asked is None else asked
        rows = np.flatnonzero(~cover.cells.in_ball & ~(cover.returns.rate > enough))
        rows = rows[np.lexsort((-cover.cells.volume[rows], cover.returns.rate[rows]))]
        if (stop := _reason_to_stop(grid, rows, ceiling > (asked or 0))) is not None:
            break
        sample = np.unique(np.r_[rows[:_PROBES], rows[:: 1 + len(rows) // _PROBES]])
        ceiling = _upper_bound(grid, sample, ceiling)
        if ceiling <= (asked or 0):
            continue
        if asked is None:
            aim = min(aim, ceiling)
            rows = rows[~(cover.returns.rate[rows] > (1 - gap) * aim)]
        if len(rows) and not grid.split(rows[: 1 + _ROUND // grid.children], _anywhere_in_box(grid, aim)):
            stop = "time"
            break

    # Where some cells have no return at all, the slowest of the others sets the rate of what is left.
    slowest = float(cover.returns.rate[cover.returns.rate > 0].min(initial=np.inf)) * (1 - 1e-9)
    alpha = min(aim, slowest) if asked is None else asked
    cover.cells.good[:] = cover.cells.in_ball | (cover.returns.rate > alpha)
    trim(cover, alpha, grid.budget)
    return Outcome(cover, alpha, ceiling, stop)


def _reason_to_stop(grid: Grid, rows: Array, possible: bool) -> Stop | None:
    if not len(rows):
        return "whole"
    if not possible:
        return "failure"
    if grid.budget.left <= 0:
        return "time"
    if grid.full:
        return "cells"
    return None if grid.splittable(rows).all() else "converged"
