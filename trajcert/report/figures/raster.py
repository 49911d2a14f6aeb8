"""Cells as pixels, so that a picture's size does not grow with their number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate, frame_of

# In the order of painting: where cells share a pixel, the worst one shows.
STATUSES = ("inside_ball", "certified", "stranded", "failed")
INSIDE_BALL, CERTIFIED, STRANDED, FAILED = range(4)

_OUTLINED_PIXELS = 7
# A side of no width is drawn this share of the picture wide, to either side.
STRIP = 0.015


def shown_box(certificate: Certificate) -> Array:
    """(2, states): the box or, if that is thin, the one around it that the cells tile."""
    if certificate.spans is None:
        return np.array([certificate.low, certificate.high])
    frame = frame_of(certificate)
    return frame.state(np.array([frame.low, frame.high]))


@dataclass(frozen=True)
class Cells:
    """Corners as shares of the box, from 0 to 1."""

    low: Array
    high: Array
    status: Array
    rate: Array
    equilibrium: Array
    in_front: Array  # the cells of a thin box, which are drawn wider than they are

    @classmethod
    def of(cls, certificate: Certificate) -> Cells:
        table, (corner, far) = certificate.cells, shown_box(certificate)
        span = far - corner
        center, half = (table[name].to_numpy().reshape(-1, len(span)) for name in ("center", "half_width"))
        status = table["status"].cast(pl.String).replace_strict(STATUSES, range(4), default=FAILED)
        flat = (certificate.low == certificate.high) & (certificate.spans is not None)
        in_front = (
            frame_of(certificate).holds(frame_of(certificate).unit(center))
            if flat.any()
            else np.zeros(len(half), bool)
        )
        half = np.where(in_front[:, None] & flat, STRIP * span, half)
        return cls(
            in_front=in_front,
            low=(center - half - corner) / span,
            high=(center + half - corner) / span,
            status=status.cast(pl.Int8).to_numpy(),
            rate=table["alpha"].cast(pl.Float64).to_numpy(),
            equilibrium=(certificate.equilibrium - corner) / span,
        )

    def in_slice(self, axes: tuple[int, ...]) -> Array:
        """The rows of the cells that the slice through the equilibrium cuts."""
        # The equilibrium usually lies on faces; a nudge picks the cells on one side.
        point = np.clip(self.equilibrium + 1e-9, 1e-9, 1 - 1e-9)
        cut = np.ones(len(self.status), bool)
        for axis in set(range(len(point))) - set(axes):
            cut &= (self.low[:, axis] <= point[axis]) & (point[axis] < self.high[:, axis])
        return np.flatnonzero(cut)


def rasterise(cells: Cells, axes: tuple[int, ...], pixels: int) -> tuple[Array, Array]:
    """For each pixel, indexed by `axes`: the row of its cell or -1, and whether it is on a cell's outline."""
    rows = cells.in_slice(axes)
    rows = rows[np.lexsort((cells.status[rows], cells.in_front[rows]))]
    first, stop = (
        np.rint(side[:, axes][rows] * pixels + 1e-6).astype(int) for side in (cells.low, cells.high)
    )
    # An uncertified cell gets a pixel however small it is: a hole must not vanish from the picture.
    least = (cells.status[rows] >= STRANDED)[:, None]
    first = np.minimum(first.clip(min=0), pixels - least)
    size = np.maximum(stop.clip(max=pixels) - first, least)
    area = size.prod(axis=1)
    owner = np.repeat(np.arange(len(rows)), area)
    rest = np.arange(len(owner)) - (np.cumsum(area) - area)[owner]
    place, edge = [], np.zeros(len(owner), bool)
    for k in range(len(axes)):
        rest, offset = np.divmod(rest, size[owner, k])
        place.append(first[owner, k] + offset)
        edge |= offset == 0
    shape = (pixels,) * len(axes)
    cell, outline = np.full(shape, -1), np.zeros(shape, bool)
    cell[tuple(place)] = rows[owner]
    outline[tuple(place)] = edge & (size.min(axis=1) >= _OUTLINED_PIXELS)[owner]
    return cell, outline
