"""Cells as pixels, so that a picture's size does not grow with their number."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import polars as pl

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate, frame_of

# In the order of painting: where cells share a pixel, the worst one shows.
STATUSES = ("inside_ball", "certified", "stranded", "failed")
INSIDE_BALL, CERTIFIED, STRANDED, FAILED = range(4)

_OUTLINED_PIXELS = 7
_LARGE = 100  # pixels: a larger rectangle is painted quicker by itself
_NUDGE, _ROUNDING = 1e-9, 1e-6  # of the box, and of a pixel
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

    @cached_property
    def _misses(self) -> tuple[Array, Array]:
        """Along which states each cell lies off the equilibrium, and along how many."""
        # The equilibrium usually lies on faces; a nudge picks the cells on one side.
        point = np.clip(self.equilibrium + _NUDGE, _NUDGE, 1 - _NUDGE)
        misses = ~((self.low <= point) & (point < self.high))
        return misses, misses.sum(axis=1)

    def in_slice(self, axes: tuple[int, ...]) -> Array:
        """The rows of the cells that the slice through the equilibrium cuts."""
        misses, count = self._misses
        return np.flatnonzero(count == misses[:, axes].sum(axis=1))


def rasterise(cells: Cells, axes: tuple[int, ...], pixels: int) -> tuple[Array, Array]:
    """For each pixel, indexed by `axes`: the row of its cell or -1, and whether it is on a cell's outline.

    Where cells share a pixel the worst shows, unless they overlap and a certified one holds all of it.
    """
    rows = cells.in_slice(axes)
    cell, outline = _layer(cells, rows[~cells.in_front[rows]], axes, pixels)
    if len(rows := rows[cells.in_front[rows]]):
        front, edge = _layer(cells, rows, axes, pixels)
        cell, outline = np.where(front >= 0, front, cell), np.where(front >= 0, edge, outline)
    return cell, outline


def _layer(cells: Cells, rows: Array, axes: tuple[int, ...], pixels: int) -> tuple[Array, Array]:
    rows = rows[np.argsort(cells.status[rows], kind="stable")]
    low, high = (side[rows][:, axes] * pixels for side in (cells.low, cells.high))
    good = cells.status[rows] <= CERTIFIED
    first, stop = (np.rint(side + _ROUNDING).astype(int).clip(0, pixels) for side in (low, high))
    # An uncertified cell gets a pixel however small it is: a hole must not vanish from the picture.
    tiny = (stop <= first) & ~good[:, None] & (high > 0) & (low < pixels)
    first = np.where(tiny, ((low + high) / 2).astype(int).clip(0, pixels - 1), first)
    size = np.where(tiny, 1, stop - first)
    cell, outline = _fill(rows[good], first[good], size[good], pixels)
    hole, edge = _fill(rows[~good], first[~good], size[~good], pixels)
    shown = (hole >= 0) & ~_wholly_in(low[good], high[good], pixels)
    return np.where(shown, hole, cell), np.where(shown, edge, outline)


def _fill(rows: Array, first: Array, size: Array, pixels: int) -> tuple[Array, Array]:
    """Paint rectangles, later ones on top. Overlapping cells may repeat one many times over."""
    shape, area = (pixels,) * first.shape[1], size.prod(axis=1)
    key = np.ravel_multi_index((*first.T, *size.T), (pixels + 1,) * 2 * len(shape))
    last = np.sort(len(key) - 1 - np.unique(key[::-1], return_index=True)[1])
    top = np.full(shape, -1)
    for k in last[area[last] > _LARGE]:
        top[tuple(map(slice, first[k], first[k] + size[k]))] = k
    small = last[area[last] <= _LARGE]
    owner = np.repeat(small, area[small])
    rest, place = np.arange(len(owner)) - np.repeat(np.cumsum(area[small]) - area[small], area[small]), []
    for axis in range(len(shape)):
        rest, offset = np.divmod(rest, size[owner, axis])
        place.append(first[owner, axis] + offset)
    np.maximum.at(top, tuple(place), owner)
    edge = np.any([np.diff(top, axis=axis, prepend=-1) for axis in range(len(shape))], axis=0)
    return np.r_[rows, -1][top], edge & np.r_[size.min(axis=1) >= _OUTLINED_PIXELS, False][top]


def _wholly_in(low: Array, high: Array, pixels: int) -> Array:
    """The pixels that lie wholly in one of these boxes, by running sums over their corners."""
    ends = np.stack([np.ceil(low), np.floor(high)]).astype(int).clip(0, pixels)
    ends, axes = ends[:, (ends[0] < ends[1]).all(axis=1)], range(low.shape[1])
    count = np.zeros((pixels + 1,) * len(axes), int)
    for corner in product((0, 1), repeat=len(axes)):
        np.add.at(count, tuple(ends[corner[k], :, k] for k in axes), (-1) ** sum(corner))
    for axis in axes:
        count = count.cumsum(axis)
    return np.asarray(count[(slice(pixels),) * len(axes)] > 0)


def in_ball(certificate: Certificate, axes: tuple[int, ...], pixels: int) -> Array:
    """For each pixel, as above: whether its middle is in the ball that is certified without cells."""
    c, shape = certificate, (pixels,) * len(axes)
    if c.ball_radius is None:
        return np.zeros(shape, bool)
    low, high = (shown_box(c) - c.equilibrium)[:, axes]
    offsets = low + (high - low) * (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / pixels
    return np.asarray(np.linalg.norm(offsets @ c.weights[:, axes].T, c.p, axis=-1) <= c.ball_radius)
