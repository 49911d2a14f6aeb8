"""The cover, by status and rate, under the phase portrait."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_least, counted
from trajcert.report.figures.binding import slices
from trajcert.report.figures.overlays import MOST_REQUESTS, Overlays
from trajcert.report.figures.palette import paint, rate_scale, status_key
from trajcert.report.figures.raster import CERTIFIED, STRIP, Cells, in_ball, rasterise, shown_box
from trajcert.report.figures.runs import run_kind
from trajcert.report.figures.sheet import BLUE, INK, Picture, label, new_sheet, slice_label, state_label

_MARGIN, _PIXELS, _SLICE_PIXELS = 0.04, 768, 384
_RATE = "rate of a certified cell [1/s]"


def cover(certificate: Certificate) -> Picture:
    c, sheet, cells, overlays = certificate, new_sheet(), Cells.of(certificate), Overlays(certificate)
    views, scale, key = (
        slices(c, cells),
        rate_scale(cells),
        [*status_key(cells, c.ball_radius is not None), *overlays.key()],
    )
    with_rates = len(c.states) == 1 and scale is not None
    height = 4.2 if len(c.states) == 2 else 2.8 if len(views) < 3 else 2.1
    panels = sheet.panels(len(views) + with_rates, height, legend=len(key), bar=scale is not None)
    for panel, axes in zip(panels, views, strict=False):
        _draw_cells(panel, c, cells, axes, scale, overlays.duration)
        overlays.draw(panel, axes)
    if with_rates:
        _draw_rates(panels[1], c, cells)
        panels[1].set_ylim(panels[0].get_ylim())
    if scale is not None:
        sheet.scale_bar(scale, _RATE)
    sheet.key(key)
    certified = int((cells.status == CERTIFIED).sum())
    title = "Where the guarantee holds" if certified or c.ball_radius else "The box and the runs"
    alt = (
        f"Map of the box over {', '.join(c.states)}: {certified:,} of {counted(c.cells.height, 'cell')} "
        f"certified{' besides the ball' if c.ball_radius else ''}, covering {at_least(100 * c.coverage)}% of "
        "it."
    )
    return Picture(sheet, title, alt, _caption(c, overlays, scale is not None))


def _draw_cells(
    panel: Axes,
    c: Certificate,
    cells: Cells,
    axes: tuple[int, ...],
    scale: ScalarMappable | None,
    duration: float,
) -> None:
    pixels = _PIXELS if len(c.states) < 3 else _SLICE_PIXELS
    (cell, outline), ball = rasterise(cells, axes, pixels), in_ball(c, axes, pixels)
    sides, names = [tuple(shown_box(c)[:, k]) for k in axes], [state_label(c, k) for k in axes]
    limits = [(low - _MARGIN * (high - low), high + _MARGIN * (high - low)) for low, high in sides]
    if len(axes) == 1:
        cell, outline, ball = (
            np.broadcast_to(line, (_SLICE_PIXELS, pixels)) for line in (cell, outline, ball)
        )
        sides, limits, names = (
            [(0, duration), *sides],
            [(0, duration), *limits],
            ["time in the run [s]", *names],
        )
    image = paint(cells, cell.T, outline.T, ball.T, scale)
    panel.imshow(image, origin="lower", extent=(*sides[0], *sides[1]), aspect="auto", interpolation="none")
    if c.spans is not None:
        strip = STRIP * np.ptp(shown_box(c), axis=0) * (c.low == c.high)
        (left, bottom), (right, top) = (c.low - strip)[list(axes)], (c.high + strip)[list(axes)]
        panel.plot(
            [left, right, right, left, left], [bottom, bottom, top, top, bottom], color=INK, linewidth=1.2
        )
    panel.set(xlim=limits[0], ylim=limits[1])
    label(panel, names[0], names[1], slice_label(c, axes))


def _draw_rates(panel: Axes, c: Certificate, cells: Cells) -> None:
    cell, _ = rasterise(cells, (0,), _PIXELS)
    rate = np.where((cell >= 0) & (cells.status[cell] == CERTIFIED), cells.rate[cell], np.nan)
    panel.plot(rate, np.linspace(c.low[0], c.high[0], _PIXELS), color=BLUE, linewidth=1.2)
    panel.axvline(c.alpha or 0, color=INK, linewidth=1, linestyle=":")
    panel.set_xlim(0, 1.1 * panel.get_xlim()[1])
    label(panel, _RATE, state_label(c, 0), "dotted: the guaranteed rate")


def _caption(c: Certificate, overlays: Overlays, certified: bool) -> str:
    ball = "the green ball, which needs no cells" if c.ball_radius else "the eps-ball"
    if certified:
        parts = [
            f"The guarantee holds for starts in the blue cells, and in {ball}; a darker cell decays faster."
        ]
    elif c.ball_radius:
        parts = [f"The guarantee holds for starts in {ball}."]
    else:
        parts = ["No cell is certified. That does not show that the system is unstable."]
    if certified or c.ball_radius:
        parts.append("Nothing is claimed of other starts.")
    if c.spans is not None:
        parts.append(
            "The outlined strip is the thin box, drawn wider than it is; the cells around it give its runs "
            "a place to land."
        )
    if len(c.states) == 1:
        parts.append("Each cell is a horizontal band of starting values.")
    if len(c.states) > 2:
        parts.append(
            "Each panel is a slice through the equilibrium, and cells off these slices are not shown. Runs "
            "and marks are projected onto it, so they need not lie in the cell behind them."
        )
    if len(c.states) > 3:
        parts.append("The states that limit the result most come first.")
    if 0 < c.coverage < 1 and len(c.states) > 3:
        parts.append("A slice can look far fuller than the box, most of which lies far from every slice.")
    if overlays.runs:
        parts.append(f"Thin lines show {len(overlays.runs)} of the {run_kind(c)}.")
    if c.requests is not None:
        which = "the" if c.requests.height <= MOST_REQUESTS else f"the {MOST_REQUESTS} most useful"
        parts.append(f"Diamonds mark {which} starts to record next.")
    if c.refutation:
        parts.append("The large dot is the start from which a run contradicts the claim.")
    return " ".join(parts)
