"""What a certificate says of particular states."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.errors import InputError
from trajcert.core.validation import listed


def covered_sizes(certificate: Certificate, x: ArrayLike) -> Array:
    """The size of each start, as the envelope counts it; NaN where the claim does not cover it."""
    states = np.atleast_1d(np.asarray(x, float))
    if states.shape[-1] != len(certificate.states):
        raise InputError(
            f"A state has the values {listed(certificate.states)}, but the array's shape is {states.shape}."
        )
    rows = states.reshape(-1, states.shape[-1])
    distance = np.full(len(rows), np.nan)
    if certificate.alpha is not None:
        finite = np.isfinite(rows).all(axis=1)
        rows = rows[finite]
        size = np.linalg.norm((rows - certificate.equilibrium) @ certificate.weights.T, certificate.p, axis=1)
        # Faces are stored as centre ± half-width, so a state on one may miss it by rounding.
        rounding = 8 * np.spacing(np.maximum(np.abs(certificate.low), np.abs(certificate.high))) + 0 * rows
        if certificate.steps is not None:  # its cells are sizes of steps; a state is a place to step from
            covered = ((certificate.low <= rows) & (rows <= certificate.high)).all(axis=1)
        else:
            covered = certificate._certified_cells.meets(rows, rounding)
        if certificate.evidence != "measured":
            covered |= size <= max(certificate.eps, certificate.ball_radius or 0)
        elif (
            certificate.starts == "rest"
        ):  # a small start may be slow, so all are held to the largest one's bound
            size[:] = (certificate.calibration or {})["largest_start"]
        else:  # a single sample does not tell how large the swing around it is
            size[:] = _largest_size(certificate)
        distance[finite] = np.where(covered, size, np.nan)
    return distance.reshape(states.shape[:-1])


def _largest_size(certificate: Certificate) -> float:
    cells = certificate._certified_cells
    corners = np.abs(cells.center - certificate.equilibrium) + cells.half
    return float((corners @ certificate.weights.T).max())
