"""How much runs vary beyond the fitted law, lag by lag.

What a run does beyond that law is u(t) = x(t) − ∫ f(x) dt. The variance of u(t + 2T) − 2 u(t + T) + u(t),
which is Allan's, does not see a constant error of the law.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from trajcert.core.arrays import Array

_LONGEST_LAG = 4.0  # in time scales
_LAG_RATIO = 1.6
_BLOCKS_PER_TIME_SCALE = 18
_SHELLS = 3
_LEAST_INDEPENDENT, _MOST_DIFFERENCES = 8, 6000
# Differences are capped at this many robust deviations, so that a kink or a glitch is not taken for noise.
_CAP = 4.0
# A shell is as quiet as the quietest if it is within this many standard errors of it.
_ALIKE = 4.0
# If two runs through the same state differ by less than this share of the variance, it is the fit's error.
_REPEATABLE = 0.4


@dataclass(frozen=True)
class Stretch:
    """Samples of one run, about evenly spaced."""

    t: Array
    z: Array
    clear: Array  # per sample, whether the fitted law should hold there


@dataclass(frozen=True)
class Allan:
    lags: Array  # in samples
    variance: Array  # (lags, states)
    error: Array  # the relative standard error of each
    correlation: Array  # (states, states), over about one time scale


def allan_variances(
    stretches: list[Stretch], pace: float, velocity: Callable[[Array], Array]
) -> Allan | None:
    """`pace` is the time scale in samples, and `velocity` the law. None if the runs are too short to tell."""
    block = max(1, int(pace / _BLOCKS_PER_TIME_SCALE))
    if not (stretches := [stretch for stretch in stretches if len(stretch.z) >= 8 * block]):
        return None
    u = np.concatenate([_excess(stretch, block, velocity) for stretch in stretches])
    z = np.concatenate([stretch.z for stretch in stretches])
    # Counts the samples that no difference may span: unclear ones, and each stretch's first.
    breaks = np.cumsum(np.concatenate([np.r_[True, ~stretch.clear[1:]] for stretch in stretches]))
    lags, levels, lag, together = [], [], 1, np.eye(z.shape[1])
    while lag <= max(4, _LONGEST_LAG * pace):
        rows = np.flatnonzero(breaks[2 * lag :] == breaks[: -2 * lag])
        independent = min(len(rows) / lag, _MOST_DIFFERENCES) / _SHELLS
        if independent < _LEAST_INDEPENDENT:
            break
        rows = rows[:: max(1 + lag // 4, 1 + len(rows) // _MOST_DIFFERENCES)]
        rows = rows[np.argsort(np.abs(z[rows[:, None] + lag * np.arange(3)]).max(axis=(1, 2)), kind="stable")]
        differences = u[rows + 2 * lag] - 2 * u[rows + lag] + u[rows]
        lags.append(lag)
        levels.append(_by_chance(differences, _twins(z, rows, lag), np.sqrt(2 / independent)))
        if lag <= max(1, pace):
            inner = differences[: len(rows) // _SHELLS]
            together = inner.T @ inner + 1e-100 * np.eye(z.shape[1])
        lag = int(np.ceil(_LAG_RATIO * lag))
    if len(lags) < 3:
        return None
    size = np.sqrt(np.diag(together))
    variance, error = np.swapaxes(levels, 0, 1)
    return Allan(np.array(lags), variance, error, together / np.outer(size, size))


def _excess(stretch: Stretch, block: int, velocity: Callable[[Array], Array]) -> Array:
    """u at each sample. The law is evaluated at means of `block` samples, which keeps dense logs cheap."""
    count = len(stretch.z) // block
    t, z = (part[: count * block].reshape(count, block, -1).mean(axis=1) for part in (stretch.t, stretch.z))
    return np.asarray(stretch.z - CubicSpline(t[:, 0], velocity(z)).antiderivative()(stretch.t))


def _twins(z: Array, rows: Array, lag: int) -> Array:
    """For each of `rows`, the place among them of a near state whose difference does not overlap its own."""
    near = KDTree(z[rows], balanced_tree=False).query(z[rows], k=min(12, len(rows)))[1]
    apart = np.abs(rows[near] - rows[:, None]) > 2 * lag
    return np.where(apart.any(axis=1), near[np.arange(len(rows)), apart.argmax(axis=1)], -1)


def _by_chance(differences: Array, twins: Array, error: float) -> tuple[Array, Array]:
    """The variance per state that is not the fit's own error, and its relative standard error.

    The rows run outward from the equilibrium. The fit's error is not the same in every shell around it, and
    repeats when another run passes the same way. Chance does neither.
    """
    levels = []
    for shell in np.array_split(np.arange(len(twins)), _SHELLS):
        level, paired = _variance(differences[shell]), shell[twins[shell] >= 0]
        if len(paired) > len(shell) / 2:
            unrepeated = _variance(differences[paired] - differences[twins[paired]]) / 2
            level = np.where(unrepeated < _REPEATABLE * level, unrepeated, level)
        levels.append(level)
    quiet = np.array(levels) <= np.min(levels, axis=0) * (1 + _ALIKE * error)
    return (levels * quiet).sum(axis=0) / quiet.sum(axis=0), error / np.sqrt(quiet.sum(axis=0))


def _variance(differences: Array) -> Array:
    typical = np.quantile(np.abs(differences), 0.8, axis=0) / 1.2816  # the constant suits a Gaussian
    return np.asarray((np.minimum(np.abs(differences), _CAP * typical) ** 2).mean(axis=0))
