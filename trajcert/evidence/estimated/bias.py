"""Look for an error of the Jacobian that all pairs share. Noise hides it in each, but not in their sum."""

from __future__ import annotations

import numpy as np

from trajcert.evidence.estimated.bounds import StepBounds
from trajcert.evidence.estimated.pairs import Pairs
from trajcert.proof.track import Track

_STEPS = 9  # about one time scale
_LEAST_PAIRS_PER_STATE = 15
_SIGNIFICANT = 5.0  # standard errors; pairs that share a run make them look smaller than they are
# The trapezoid rule below may be off by this share of the Jacobian, or by the square of h J if that is more.
_QUADRATURE = 0.02


def shares_an_error(pairs: Pairs, track: Track, bounds: StepBounds) -> bool:
    """Whether the Jacobian is off on average, beyond its bounds and beyond chance.

    The difference δ between two runs obeys δ(T) − δ(0) − ∫ J δ dt = E ∫ δ dt, which is solved for E.
    Too few pairs show nothing.
    """
    nodes, states = pairs.path[:, 1 : _STEPS + 2], track.z.shape[1]
    apart, h = pairs.seen[:, : _STEPS + 1] - track.z[nodes], np.diff(track.t[nodes], axis=1)
    first = track.z[pairs.held] - track.z[pairs.path[:, 0]]
    # Noise in the first difference picked the pair. It would pass for decay, so that must stand clear of it.
    rows = np.abs(first).max(axis=1) > 2 * track.error[pairs.held].max(axis=1)
    rows &= np.isfinite(pairs.error[:, _STEPS]).all(axis=1) & (h > 0).all(axis=1)
    clearance = bounds.switches.clearance(track.z[nodes.ravel()], 2 * np.abs(apart).reshape(-1, states))
    rows &= (np.abs(np.sign(clearance).reshape(*nodes.shape, -1).mean(axis=1)) == 1).all(axis=1)
    if np.count_nonzero(rows) < _LEAST_PAIRS_PER_STATE * states:
        return False
    apart, h, first, jacobian = apart[rows], h[rows], first[rows], pairs.jacobian[rows, 1 : _STEPS + 1]
    middle = apart[:, :-1] if track.is_map else (apart[:, 1:] + apart[:, :-1]) / 2
    swept = np.einsum("pk,pkj->pj", h, middle)
    missed = apart[:, -1] - apart[:, 0] - np.einsum("pk,pkij,pkj->pi", h, jacobian, middle)
    # The first difference serves as an instrument: later noise and disturbances do not depend on it.
    weights = first @ np.linalg.pinv(swept.T @ first)
    error = missed.T @ weights
    chance = _SIGNIFICANT * np.sqrt(((missed - swept @ error.T) ** 2).T @ weights**2)

    reach = np.abs(middle).reshape(-1, states) / 2
    level = np.searchsorted(bounds.radii, reach.max(axis=1)).clip(max=len(bounds.radii) - 1)
    allowed = bounds.within(bounds.patch[nodes[rows, :-1].ravel()], level, reach).mean(axis=0)
    size = np.abs(jacobian).mean(axis=(0, 1)).max()
    excess = (
        np.abs(error)
        - chance
        - allowed
        - size * max(_QUADRATURE, 0 if track.is_map else (size * h.mean()) ** 2)
    )
    return not (excess <= 0).all()
