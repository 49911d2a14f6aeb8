"""The pictures of a certificate. They use no pyplot, so matplotlib's backend and settings stay the user's."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.figure import Figure

from trajcert.certificate import Certificate
from trajcert.report.figures.cover import cover
from trajcert.report.figures.distances import envelope, refutation
from trajcert.report.figures.held_out import held_out
from trajcert.report.figures.log_norm import log_norm
from trajcert.report.figures.progress import batches, progress
from trajcert.report.figures.sheet import Picture

# Each returns None for a certificate that has nothing to show in it.
PAINTERS: dict[str, Callable[[Certificate], Picture | None]] = {
    paint.__name__: paint for paint in (cover, refutation, envelope, log_norm, held_out, progress, batches)
}


def figures_of(certificate: Certificate) -> dict[str, Figure]:
    return {name: picture.figure for name, paint in PAINTERS.items() if (picture := paint(certificate))}
