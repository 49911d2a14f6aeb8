"""The map of local bounds on the logarithmic norm."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.text import at_most
from trajcert.report.figures.sheet import (
    BLUE,
    GREY,
    INK,
    PALE,
    Picture,
    label,
    new_sheet,
    slice_label,
    state_label,
)


def log_norm(certificate: Certificate) -> Picture | None:
    c, record = certificate, certificate.exhibits.get("log_norm")
    if not record or not (known := np.isfinite(values := np.array(record["values"], float))).any():
        return None
    if len(c.states) > 2 and known.all() and np.allclose(values, values.mean(), 1e-3, 0):
        return None  # a slice along which nothing changes says nothing of the rest
    axes, low, high, sheet = record["axes"], record["low"], record["high"], new_sheet()
    flat, gaps, title = len(axes) == 1, not known.all(), "log-norm bound [1/s]"
    (panel,) = sheet.panels(1, 2.2 if flat else 3.4, legend=int(gaps and not flat), bar=not flat)
    if flat:
        panel.stairs(
            values, np.linspace(low[0], high[0], len(values) + 1), baseline=None, color=BLUE, linewidth=2
        )
        panel.axhline(0, color=INK, linewidth=1, linestyle="--")
        panel.set_xlim(low[0], high[0])
        label(panel, state_label(c, axes[0]), title)
        reading = "Below the dashed line they draw together; above it they may part. A gap has no bound."
    else:
        scale = _signed_scale(values[known])
        image = scale.to_rgba(np.nan_to_num(values.T), bytes=True)
        image[~known.T] = 0
        extent = (low[0], high[0], low[1], high[1])
        if gaps:
            hatched: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "hatch": "xx", "linewidth": 0}
            panel.axvspan(low[0], high[0], zorder=-1, **hatched)
            sheet.key([Patch(label="no bound", **hatched)])
        panel.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="none")
        panel.plot(*c.equilibrium[axes], "P", color=INK, markeredgecolor=PALE, markersize=8)
        label(panel, state_label(c, axes[0]), state_label(c, axes[1]), slice_label(c, axes))
        sheet.scale_bar(scale, title)
        reading = (
            "In purple areas they draw together; in orange areas they may part. The cross is the equilibrium."
        )
    return Picture(
        sheet,
        "Where neighbouring runs draw together",
        f"Local log-norm bounds over {' and '.join(c.states[k] for k in axes)}, "
        f"from {at_most(values[known].min())} to {at_most(values[known].max())} per second.",
        f"The logarithmic norm bounds how fast neighbouring runs drift apart. {reading} A positive bound "
        "does not prevent a certificate, but there each run vouches for a smaller cell.",
    )


def _signed_scale(values: Array) -> ScalarMappable:
    """Hue gives the sign, so zero is always a boundary between shades."""
    levels = np.asarray(MaxNLocator(8).tick_values(values.min(), values.max() + 1e-3 * np.abs(values).max()))
    middles = (levels[:-1] + levels[1:]) / 2
    shades = 0.5 - np.sign(middles) * (0.1 + 0.3 * np.abs(middles) / np.abs(middles).max())
    return ScalarMappable(BoundaryNorm(levels, len(middles)), ListedColormap(colormaps["PuOr"](shades)))
