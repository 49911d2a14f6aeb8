"""A figure as SVG whose labels are real text, so that the browser's fonts show names in any script."""

from __future__ import annotations

import io
import warnings
from typing import Any

from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

_POINTS_PER_INCH = 72


class _TextRenderer(RendererSVG):
    """matplotlib's own switch for this is a global setting."""

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, *_: Any, **__: Any
    ) -> None:
        attributes = {
            "transform": f"translate({x:.2f} {y:.2f}) rotate({-angle:g})",
            "font-size": f"{prop.get_size_in_points():g}",
            "font-family": "DejaVu Sans, Verdana, sans-serif",  # the first two are equally wide
            "fill": to_hex(gc.get_rgb()),
        }
        self.writer.element("text", s, attrib=attributes)


def to_svg(figure: Figure) -> bytes:
    figure.set_dpi(_POINTS_PER_INCH)
    width, height = figure.get_size_inches() * _POINTS_PER_INCH
    content = io.StringIO()
    renderer = _TextRenderer(
        width, height, content, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.draw(renderer)
    renderer.finalize()
    return content.getvalue().encode()
