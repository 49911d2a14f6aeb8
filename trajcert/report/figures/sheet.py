"""What all pictures share: size, margins, colours, and text that is never read as mathematics."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from trajcert.core.certificate import Certificate
from trajcert.core.text import printable

# The hues are Okabe and Ito's, which stay apart under colour blindness.
BLUE, ORANGE, VERMILION = "#0072b2", "#e69f00", "#d55e00"
INK, GREY, PALE = "#1a1a1a", "#666666", "#dddddd"

TEXT: dict[str, Any] = {"parse_math": False, "usetex": False, "color": INK, "fontsize": 9}

# Inches. Fixed margins, because a layout engine would draw every figure twice.
_WIDTH, _LEFT, _RIGHT, _BAR, _TOP, _BOTTOM, _LEGEND_ROW = 8.4, 0.85, 0.2, 1.1, 0.32, 0.55, 0.22
_GAP_ACROSS, _GAP_DOWN, _LEGEND_COLUMNS, _LONGEST_NAME = 0.8, 0.85, 3, 32


class Sheet(Figure):
    """A grid of panels, with room for a legend below and a colour bar to the right."""

    def panels(self, count: int, height: float, *, legend: int = 0, bar: bool = False) -> list[Axes]:
        columns = min(count, 2 if count == 4 else 3)
        rows = -(-count // columns)
        bottom = _BOTTOM + _LEGEND_ROW * -(-legend // _LEGEND_COLUMNS) + (0.1 if legend else 0)
        total = _TOP + rows * height + (rows - 1) * _GAP_DOWN + bottom
        width = (_WIDTH - _LEFT - (_BAR if bar else _RIGHT) - (columns - 1) * _GAP_ACROSS) / columns
        self.set_size_inches(_WIDTH, total)
        panels = []
        for row, column in (divmod(k, columns) for k in range(count)):
            x, y = _LEFT + column * (width + _GAP_ACROSS), bottom + (rows - 1 - row) * (height + _GAP_DOWN)
            panel = self.add_axes((x / _WIDTH, y / total, width / _WIDTH, height / total), facecolor="white")
            panel.tick_params(colors=GREY, labelcolor=INK, labelsize=8)
            panel.spines[:].set_color(GREY)
            panel.locator_params(nbins=6 if columns < 3 else 4)
            panels.append(panel)
        return panels

    def key(self, handles: Sequence[Artist]) -> None:
        legend = self.legend(
            handles=handles, loc="lower center", ncols=_LEGEND_COLUMNS, frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set(**TEXT)

    def scale_bar(self, colours: ScalarMappable, title: str, **options: Any) -> None:
        top, bottom = self.axes[0].get_position().y1, self.axes[-1].get_position().y0
        place = self.add_axes((1 - (_BAR - 0.15) / _WIDTH, bottom, 0.14 / _WIDTH, top - bottom))
        self.colorbar(colours, cax=place, format="%.3g", **options).set_label(title, **TEXT)
        place.minorticks_off()
        place.tick_params(colors=GREY, labelcolor=INK, labelsize=8)

    def _repr_png_(self) -> bytes:
        """A notebook shows a plain `Figure` only once pyplot is in use."""
        self.savefig(content := io.BytesIO(), format="png", dpi=110)
        return content.getvalue()


@dataclass(frozen=True)
class Picture:
    figure: Sheet
    title: str
    alt: str  # what it shows, for someone who cannot see it
    caption: str  # how to read it


def new_sheet() -> Sheet:
    sheet = Sheet(facecolor="white")
    sheet.set_layout_engine("none")
    FigureCanvasAgg(sheet)
    return sheet


def label(panel: Axes, across: str, up: str, title: str = "") -> None:
    panel.set_xlabel(across, **TEXT)
    panel.set_ylabel(up, **TEXT)
    panel.set_title(title, y=1, **TEXT)


def logarithmic(panel: Axes, low: float, high: float) -> None:
    panel.set_yscale("log")
    panel.set_ylim(low, high)
    wide = high > 300 * low
    panel.yaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 5), numticks=8 if wide else 20))
    panel.yaxis.set_minor_locator(NullLocator())
    panel.yaxis.set_major_formatter("{x:g}")  # the default loads the slow mathtext parser


def counting(panel: Axes) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 12]}…{name[-11:]}"


def state_label(certificate: Certificate, axis: int) -> str:
    """The state's name, and its unit if the logs state one. Older certificates have that only in a note."""
    name = certificate.states[axis]
    opening = f"The state {name!r} is in "
    units = (note.partition(opening)[2].removesuffix(".") for note in certificate.reading if opening in note)
    unit = certificate.units.get(name) or next(units, "")
    return short(name) + (f" [{short(unit)}]" if unit else "")


def slice_label(certificate: Certificate, shown: Sequence[int]) -> str:
    hidden = [k for k in range(len(certificate.states)) if k not in shown]
    text = ", ".join(f"{short(certificate.states[k])} = {certificate.equilibrium[k]:.4g}" for k in hidden)
    if len(hidden) > 1 and len(text) > 24:
        return "others at equilibrium"
    return text and f"slice at {text}"
