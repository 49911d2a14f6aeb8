"""Which slices of the box to show: with many states, those along the states that limit the result."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from trajcert.core.certificate import Certificate
from trajcert.report.figures.raster import CERTIFIED, Cells, in_ball, rasterise

_MOST_STATES = 6  # more panels than three would each be too small to read
_LINE_PIXELS = 64


def slices(c: Certificate, cells: Cells) -> Sequence[tuple[int, ...]]:
    states = len(c.states)
    if states <= 3:
        return [*combinations(range(states), min(states, 2))]
    order = binding_states(c, cells)[:_MOST_STATES]
    return [
        tuple(sorted(order[k : k + 2] if k + 1 < len(order) else (order[0], order[k])))
        for k in range(0, len(order), 2)
    ]


def binding_states(c: Certificate, cells: Cells) -> list[int]:
    """First the states along which least of the box is certified, going out from the equilibrium.

    Among equals come those that the search had to cut most finely, then those along which the ball is narrow.
    """
    certified = np.r_[cells.status <= CERTIFIED, False]
    shares = [
        (certified[rasterise(cells, (k,), _LINE_PIXELS)[0]] | in_ball(c, (k,), _LINE_PIXELS)).mean()
        for k in range(len(c.states))
    ]
    widths = (cells.high - cells.low).mean(axis=0).round(6)
    narrowness = (np.linalg.norm(c.weights, c.p, axis=0) * (c.high - c.low)).round(9)
    thin = c.low == c.high  # nothing was asked along these
    return np.lexsort((-narrowness, widths, shares, thin)).tolist()
