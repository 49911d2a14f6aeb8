"""How far the states swing that a thin box holds fixed. That is their scale, since the box gives none."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from trajcert.core.arrays import Array
from trajcert.core.problem import Frame

# The linear motion is looked at so many times, for this many of its slowest time constants.
_TIMES, _TIME_CONSTANTS = 200, 3.0
# A mode that is this many times slower than the fastest is taken not to move.
_SLOWEST = 1e5


def spans_of_runs(frame: Frame, peaks: Array) -> Array:
    """From the largest offset of each state in each run (runs, states), in unit coordinates.

    Each run is scaled to the size at which it would reach the box's furthest side.
    """
    reach = np.abs(frame.box).max(axis=0)
    size = (peaks[:, ~frame.flat] / reach[~frame.flat]).max(axis=1, keepdims=True)
    moving = np.isfinite(peaks).all(axis=1) & (size[:, 0] > 0)
    return _spans(frame, np.median(peaks[moving] / size[moving], axis=0) if moving.any() else 0 * reach)


def spans_of_linear_motion(frame: Frame, jacobian: Array, stepwise: bool) -> Array:
    """`jacobian` is that of the velocity at the equilibrium or, if `stepwise`, that of a map."""
    if stepwise:
        jacobian = jacobian - np.eye(len(jacobian))  # the flow with that velocity swings about as far
    roots = np.linalg.eigvals(jacobian)
    fastest = float(np.abs(roots).max()) or float(np.abs(jacobian).max()) or 1.0
    slowest = max(float(np.abs(roots).min()), float(roots.real.max()), fastest / _SLOWEST)
    times = np.geomspace(1 / (_TIMES * fastest), _TIME_CONSTANTS / slowest, _TIMES)
    swings = np.abs(expm(times[:, None, None] * jacobian)) @ np.abs(frame.box).max(axis=0)
    return spans_of_runs(frame, swings.max(axis=0, keepdims=True))


def _spans(frame: Frame, swing: Array) -> Array:
    """A state that the starts do not move takes the first width that the box has."""
    spans = np.maximum(swing, np.abs(frame.box).max(axis=0)) * frame.scale
    return np.where(spans > 0, spans, frame.scale[~frame.flat][0])
