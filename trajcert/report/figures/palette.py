"""The colours of cells: blue by rate where certified, and a pattern or a grey where not."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgb
from matplotlib.patches import Patch

from trajcert.core.arrays import Array
from trajcert.report.figures.raster import CERTIFIED, FAILED, STRANDED, Cells
from trajcert.report.figures.sheet import ORANGE

_SHADES = colormaps["Blues"](np.linspace(0.3, 0.8, 6))
_UNCERTIFIED, _BALL = "#e4e1dc", "#8fd4c1"
# By status; the last is for pixels without a cell.
_COLOURS = np.array([to_rgb(colour) for colour in ("white", _SHADES[2], ORANGE, _UNCERTIFIED, "white")])


def rate_scale(cells: Cells) -> ScalarMappable | None:
    rates = cells.rate[(cells.status == CERTIFIED) & np.isfinite(cells.rate)]
    if not len(rates):
        return None
    # A few very fast cells would leave one shade for all the rest.
    low, high = rates.min(), np.percentile(rates, 95)
    levels = np.linspace(low, max(high, low + 0.05 * abs(low), low + 1e-9), len(_SHADES))
    return ScalarMappable(BoundaryNorm(levels, len(_SHADES), extend="max"), ListedColormap(_SHADES))


def paint(cells: Cells, cell: Array, outline: Array, ball: Array, scale: ScalarMappable | None) -> Array:
    """The RGB bytes of a two-dimensional raster. `ball` marks the pixels that need no cell."""
    status, rate = np.r_[cells.status, -1][cell], np.r_[cells.rate, np.nan][cell]
    index = np.where(status < 0, len(_COLOURS) - 1, status)
    if scale is not None:
        rated = (status == CERTIFIED) & np.isfinite(rate)
        index[rated] = len(_COLOURS) + np.asarray(scale.norm(rate[rated]), int).clip(0, len(_SHADES) - 1)
    stripes = (status == STRANDED) & (np.subtract.outer(*map(np.arange, cell.shape)) % 10 < 3)
    colours = np.r_[_COLOURS, _SHADES[:, :3]]
    table = np.r_[colours, 0.55 * colours + 0.45]
    image = (255 * table).astype(np.uint8)[index + len(colours) * (outline | stripes)]
    image[ball] = 255 * np.array(to_rgb(_BALL))
    return image


def status_key(cells: Cells, ball: bool) -> list[Patch]:
    entries = {
        CERTIFIED: Patch(facecolor=_SHADES[2], label="certified"),
        STRANDED: Patch(facecolor=ORANGE, edgecolor="white", hatch="////", label="decays, but lands outside"),
        FAILED: Patch(facecolor=_UNCERTIFIED, label="not certified"),
    }
    key = [patch for status, patch in entries.items() if (cells.status == status).any()]
    return [Patch(facecolor=_BALL, label="certified ball"), *key] if ball else key
