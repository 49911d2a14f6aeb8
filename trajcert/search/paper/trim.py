"""Trim a tentative set of cells until every return lands in it."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.given.budget import Budget
from trajcert.proof.closed_set import Cover
from trajcert.proof.region import Region

# Passes that may still be made once the time is up.
_LATE_PASSES = 6


def stranded(cover: Cover) -> Array:
    """Make the good cells the cover's region, and find those whose recorded return lies outside it."""
    cells, returns, problem = cover.cells, cover.returns, cover.problem
    holes = ~cells.good
    room = float((np.minimum(-cover.low, cover.high) / problem.norm.reach).min())
    radius = min(room, float(cells.floor[holes].min(initial=np.inf))) * (1 - 1e-12)
    cover.region = Region(max(problem.eps, radius), cover.device)
    center, half = cells.center[holes], cells.half[holes]
    cover.region.rasterise(cover.low, (cover.low, cover.high), (center - half, center + half))
    rows = np.flatnonzero(cells.good & ~cells.in_ball)
    if not len(rows) or not holes.any():  # every return is in the box
        return rows[:0]
    return rows[~cover.contains(returns.center[rows], returns.half[rows], returns.size[rows])]


def trim(cover: Cover, alpha: float, budget: Budget) -> None:
    """Leave a closed set, without simulating: removing a cell can strand others, so repeat."""
    late = 0
    while late < _LATE_PASSES:
        if not len(rows := stranded(cover)):
            return
        cover.cells.good[rows] = False
        late += budget.seconds <= 0
    # A half-trimmed set is not closed. One grown outwards from the ball is, at every pass.
    cover.cells.good[:] = cover.cells.in_ball
    cover.returns.rank[:] = np.maximum(cover.returns.rank, 0.5)
    cover.close(alpha, _LATE_PASSES)
