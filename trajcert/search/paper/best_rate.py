"""Algorithm 1: the best rate over the whole box."""

from __future__ import annotations

import math

import numpy as np

from trajcert.core.arrays import Array
from trajcert.proof.region import Region
from trajcert.search.paper.grid import Grid
from trajcert.search.strategy import Outcome, Stop

# Cells whose upper bound is worked out in a round: the worst ones, and as many from all over the rest.
_PROBES = 128
# Children per round. The upper bound falls as the grid is refined, and spares later splits.
_ROUND = 100_000


def find_best_rate(grid: Grid, gap: float) -> Outcome:
    """With a rate given, refine until that is met in place of until the gap closes."""
    closed, asked = grid.closed, grid.problem.alpha
    anywhere = Region(math.inf, closed.device)  # the balls themselves refuse returns outside the box

    def upper_bound(rows: Array, ceiling: float) -> float:
        return min(ceiling, float(grid.probe(rows, closed.goal(ceiling, anywhere)).min()))

    ceiling = upper_bound(np.flatnonzero(~closed.members), math.inf)
    closed.lower_rate(ceiling if 0 < ceiling < math.inf else 0.0)
    closed.test(np.arange(len(grid.depth)), anywhere)
    while True:
        enough, rate = (1 - gap) * closed.alpha if asked is None else asked, closed.returns.rate
        rows = np.flatnonzero(~closed.members & ~(rate > enough))
        rows = rows[np.lexsort((-closed.cells.volume[rows], rate[rows]))]
        if (stop := _reason_to_stop(grid, rows, ceiling > (asked or 0))) is not None:
            break
        ceiling = upper_bound(np.unique(np.r_[rows[:_PROBES], rows[:: 1 + len(rows) // _PROBES]]), ceiling)
        if ceiling <= (asked or 0):
            continue
        if asked is None:
            closed.lower_rate(ceiling)
            rows = rows[~(rate[rows] > (1 - gap) * closed.alpha)]
        if len(rows) and not grid.split(rows[: 1 + _ROUND // grid.children], anywhere)[0]:
            stop = "time"
            break

    # Where some cells have no return at all, the slowest of the others sets the rate of what is left.
    rate = closed.returns.rate
    closed.lower_rate(float(rate[rate > 0].min(initial=np.inf)) * (1 - 1e-9))
    return grid.finish(stop, ceiling)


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
