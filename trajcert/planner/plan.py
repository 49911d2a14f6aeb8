"""Ask for one run per neighbourhood of failed cells, outermost first."""

from __future__ import annotations

import numpy as np

from trajcert.arrays import group_rows
from trajcert.certifier.cover import Cover
from trajcert.planner.requests import Requests


def plan(cover: Cover, resolution: float) -> Requests:
    cells = cover.cells[~cover.cells.good & ~cover.cells.optional]
    starts = cells.center[np.argsort(-cells.floor)]
    starts = starts[np.sort(group_rows(np.floor(starts / resolution).astype(int))[0])]
    return Requests(
        starts, np.full(len(starts), 1.5 * cover.problem.tau), np.full(len(starts), "a cell here failed")
    )
