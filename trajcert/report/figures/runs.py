"""The runs among a certificate's exhibits, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate


@dataclass(frozen=True)
class Run:
    name: str
    t: Array
    x: Array
    certified_from: int | None


def _run(record: dict[str, Any]) -> Run:
    t, x = np.array(record["t"], float), np.array(record["x"], float)
    return Run(str(record["name"]), t, x, record.get("certified_from"))


def sample_runs(certificate: Certificate) -> list[Run]:
    return [_run(record) for record in certificate.exhibits.get("runs") or () if record["t"]]


def refuting_run(certificate: Certificate) -> Run | None:
    record = certificate.exhibits.get("refuting_run")
    return _run(record) if record and record["t"] else None


def run_kind(certificate: Certificate) -> str:
    if not certificate.logged:
        return "simulated runs"
    return "runs" if certificate.simulated else "logged runs"


def distance(certificate: Certificate, x: Array) -> Array:
    return np.asarray(
        np.linalg.norm((x - certificate.equilibrium) @ certificate.weights.T, certificate.p, axis=-1)
    )


def draw_curves(panel: Axes, curves: Sequence[Array], **style: Any) -> None:
    """Curves of (across, up) rows, as one line with gaps: far quicker than a line each."""
    gap = np.full((1, 2), np.nan)
    panel.plot(*np.concatenate([gap, *(np.r_[curve, gap] for curve in curves)]).T, **style)
