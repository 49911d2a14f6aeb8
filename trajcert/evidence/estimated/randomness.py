"""Tell a sensor's correlated noise from disturbances that push the system itself.

As the lag grows, the Allan variance levels off for a sensor's noise, and grows in step for a disturbance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import nnls

from trajcert.core.arrays import Array
from trajcert.core.norms import slowest_rate
from trajcert.evidence.estimated.allan import Allan

# Correlation times to try, from this many time scales down to this many samples. A slower error of a sensor
# is taken for a disturbance.
_LONGEST_MEMORY, _SHORTEST_MEMORY, _MEMORY_RATIO = 0.7, 0.4, 1.4
# No variance is trusted more closely than this share.
_MODEL_ERROR = 0.08
# A further source must lower the squared misfit, in standard errors, by this much. Pushes without memory
# get a head start: a disturbance that is taken for sensor noise would be missing from future runs.
_SIGNIFICANT, _HEAD_START = 16.0, 4.0
_MOST_SOURCES = 4
# Variances are raised by this factor, for the error of measuring them.
_MARGIN = 1.15
# Less than this share of the box's half-width is as likely a solver's error or the fit's.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Randomness:
    """What differences of neighbouring samples do not show, in unit coordinates."""

    hidden: Array  # per state, the variance of the sensor's noise beyond the part that they do show
    memory: Array  # per state, how many samples count as one in an average of that noise
    disturbance: Array  # (states, states): the covariance that random pushes add to a run in a second

    @staticmethod
    def none(states: int) -> Randomness:
        return Randomness(np.zeros(states), np.ones(states), np.zeros((states, states)))

    def any(self) -> bool:
        return bool(self.hidden.any() or self.disturbance.any())


def wander(jacobian: Array, disturbance: Array, time_scale: float) -> Array:
    """The covariance of a disturbed run at rest; over one time scale only, if `jacobian` is not stable."""
    if not slowest_rate(jacobian) > 0:
        return np.asarray(time_scale * disturbance)
    return np.asarray(solve_continuous_lyapunov(jacobian, -disturbance))


def explain(
    allan: Allan, dt: float, time_scale: float, jacobian: Array, white: Array, known: Array
) -> Randomness:
    """The fewest sources that account for `allan`.

    `jacobian` has the typical size of each entry, and `white` the variance of each state's white noise.
    `known` is that of a correlated error which is already allowed for, as in a derived state.
    """
    pace, states = time_scale / dt, len(known)
    shapes = _shapes(_LONGEST_MEMORY * pace, max(2 * allan.lags[-1], int(5 * pace)) + 1)
    direct, summed = _responses(shapes, allan.lags)
    errors, coupling = np.hypot(allan.error, _MODEL_ERROR), (dt * jacobian) ** 2
    noises, pushes = np.zeros((2, states, len(shapes)))
    # The law is evaluated at noisy samples, so each sensor's noise is also summed into the other states.
    for state in np.tile(np.flatnonzero(allan.variance.all(axis=0)), 3):
        seen, error, noises[state] = allan.variance[:, state], errors[:, state], 0
        design = np.c_[direct + coupling[state, state] * summed, summed] / (seen * error)[:, None]
        target = (1 - summed @ (coupling[state] @ noises) / seen) / error
        noises[state], pushes[state] = np.split(_MARGIN * _fewest_sources(design, target), 2)

    filtered = noises[:, 1:].sum(axis=1)
    noises[:, 1:] *= ((filtered - known).clip(min=0) / np.maximum(filtered, 1e-300))[:, None]
    memories, total = 2 * shapes.sum(axis=1) - 1, noises.sum(axis=1)
    correlated = noises[:, 1:].any(axis=1) & (noises @ memories > white) & (total > _NEGLIGIBLE**2)
    hidden = np.where(correlated, np.maximum(total - white, (noises @ memories - white) / memories.max()), 0)
    memory = np.where(correlated, (noises @ memories - white) / np.maximum(hidden, 1e-300), 1)
    # Pushes with a memory move a run no further than white ones with the same power at low frequencies.
    rate = pushes @ memories / dt
    deviation = np.sqrt(np.where(rate * time_scale > _NEGLIGIBLE**2, rate, 0))
    return Randomness(hidden, memory, allan.correlation * np.outer(deviation, deviation))


def _shapes(longest: float, length: int) -> Array:
    """Correlations by lag: white, then first-order filters and steeper ones, up to `longest` samples."""
    count = max(0, int(np.log(longest / _SHORTEST_MEMORY) / np.log(_MEMORY_RATIO)) + 1)
    ratio = np.arange(length) / (longest / _MEMORY_RATIO ** np.arange(count))[:, None]
    return np.r_[np.eye(1, length), np.exp(-ratio), np.exp(-(ratio**2))]


def _responses(correlations: Array, lags: Array) -> tuple[Array, Array]:
    """Allan variances (lags, shapes) of unit noises with these correlations, and of their running sums."""
    direct, summed = [], []
    for lag in lags:
        direct.append(6 - 8 * correlations[:, lag] + 2 * correlations[:, 2 * lag])
        shift = np.arange(2 * lag)
        overlap = np.maximum(2 * lag - 3 * shift, shift - 2 * lag)  # of `lag` times −1, then +1, with itself
        summed.append(2 * correlations[:, : 2 * lag] @ overlap - overlap[0])
    return np.array(direct), np.array(summed)


def _fewest_sources(design: Array, target: Array) -> Array:
    """Non-negative weights for few columns. The first is white noise, and the middle one white pushes."""
    size, count = np.linalg.norm(design, axis=0), design.shape[1]

    def cost(columns: list[int]) -> float:
        misfit = nnls(design[:, columns] / size[columns], target)[1] ** 2
        return float(misfit + _SIGNIFICANT * len(columns) - _HEAD_START * (count // 2 in columns))

    # Stepwise: add a source, exchange one or drop one, for as long as that pays.
    chosen = [0]
    while True:
        kept = [[other for other in chosen if other != dropped] for dropped in chosen[1:]]
        bases = kept + [chosen] * (len(chosen) < _MOST_SOURCES)
        best = min(kept + [[*base, k] for base in bases for k in range(count) if k not in base], key=cost)
        if not cost(best) < cost(chosen) - 1e-6:
            break
        chosen = best
    weights = np.zeros(count)
    weights[chosen] = nnls(design[:, chosen] / size[chosen], target)[0] / size[chosen]
    return weights
