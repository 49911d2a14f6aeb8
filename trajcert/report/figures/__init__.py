"""The pictures of a certificate. They use no pyplot, so matplotlib's backend and settings stay the user's."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.figure import Figure

from trajcert.core.certificate import Certificate
from trajcert.report.figures.cover import cover
from trajcert.report.figures.distances import envelope, refutation
from trajcert.report.figures.held_out import held_out
from trajcert.report.figures.log_norm import log_norm
from trajcert.report.figures.measured import responses, returns
from trajcert.report.figures.progress import batches, progress
from trajcert.report.figures.settling import late_run, settling
from trajcert.report.figures.sheet import Picture

Painter = Callable[[Certificate], Picture | None]  # None for a certificate that has nothing to show in it

_OF_TUBES = (late_run, settling, cover, refutation, envelope, log_norm, held_out, progress, batches)


def painters_for(certificate: Certificate) -> dict[str, Painter]:
    painters = (responses, returns) if certificate.evidence == "measured" else _OF_TUBES
    return {paint.__name__: paint for paint in painters}


def figures_of(certificate: Certificate) -> dict[str, Figure]:
    pictures = {name: paint(certificate) for name, paint in painters_for(certificate).items()}
    return {name: picture.figure for name, picture in pictures.items() if picture}
