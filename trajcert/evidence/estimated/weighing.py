"""A norm for logs: one that falls along the runs, and whose ball suits the band and the sensors."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from trajcert.core.arrays import Array
from trajcert.core.norms import Norm, decay_merit, lyapunov_family, lyapunov_weights, slowest_rate
from trajcert.evidence.estimated.model import Model

# On pendulums, cascades and overdamped rigs, the narrowest certified band was 1.3 to 4 times as wide as runs
# get from the ball that holds a sample's error.
BAND_OVER_NOISE = 3.0
# Runs from a ball are watched for this many time constants, at this many instants; a map, for so many steps.
_WATCHED, _INSTANTS = 3.0, 100


def error_at_rest(model: Model) -> Array:
    """The error bound of each state on a typical sample among those nearest the equilibrium."""
    size = np.abs(model.track.z).max(axis=1)
    return np.asarray(np.median(model.track.error[size <= np.quantile(size, 0.25)], axis=0))


def weighed_shape(jacobian: Array, period: float | None, error: Array, band: Array) -> Array:
    """Weights for a sample's `error` at rest and the `band` wanted, both per state in unit coordinates.

    A noisy sensor sets the size of the smallest ball that runs can be seen to reach, and a flat ball passes
    that on to the state along which it is long. The usual weights stay unless they would miss the band.
    """
    usual, rate = lyapunov_weights(jacobian, period), slowest_rate(jacobian, period)
    if not (family := lyapunov_family(jacobian, np.ones(len(band)), period)):
        return usual
    step = expm(jacobian * _WATCHED / rate / _INSTANTS) if period is None else jacobian
    motion = np.array([np.linalg.matrix_power(step, k) for k in range(_INSTANTS)])

    def excess(weights: Array) -> float:
        """The logarithms of the factors by which the bands would be missed, summed."""
        norm = Norm(weights, 2)
        reach = np.linalg.norm(motion @ norm.inverse, axis=2).max(axis=0)
        return float(np.log((BAND_OVER_NOISE * norm.radius(error) * reach / band).clip(min=1)).sum())

    if not excess(usual) > 0:
        return usual
    # A state without noise counts as a hundredth as noisy as the worst, or the ball would have no width.
    quiet = 1 / error.clip(min=error.max() / 100)
    for emphasis in (np.sqrt(quiet), quiet, 1 / band):
        family += lyapunov_family(jacobian, emphasis / emphasis.max(), period)
    return max([usual, *family], key=lambda weights: decay_merit(weights, jacobian, period) - excess(weights))
