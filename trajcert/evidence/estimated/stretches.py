"""Pick the logged samples on which noise and disturbances are measured."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import Frame
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import SIGMAS
from trajcert.evidence.estimated.allan import Stretch, allan_variances
from trajcert.evidence.estimated.fitting import Fit, Regression
from trajcert.evidence.estimated.randomness import Randomness, explain
from trajcert.evidence.estimated.refining import odd_windows

# Enough to know a disturbance to about a tenth, unless the samples run out first.
_TIME_SCALES, _MOST_SAMPLES, _MOST_RUNS = 1500, 600_000, 300
# Lags are counted in samples, so a run's period must be within this share of the usual one.
_SAME_PERIOD = 0.2
# Beyond this many half-widths from the middle of the box, the fit is allowed to be poor.
_INSIDE = 1.2


def randomness_of(
    rollouts: Rollouts, frame: Frame, time_scale: float, white: Array, regression: Regression, fit: Fit
) -> Randomness:
    """What the runs show beyond the fitted law and white noise of the deviations `white`."""
    track, lengths = regression.track, np.diff(rollouts.offsets)
    periods = rollouts.durations / (lengths - 1)
    runs = np.unique(track.run[regression.windows.nodes[fit.used, 0]])
    odd = np.unique(track.run[regression.windows.nodes[odd_windows(regression, fit), 0]])
    runs = np.setdiff1d(runs, odd) if len(odd) < len(runs) / 2 else runs
    dt = float(np.quantile(periods[runs], 0.5, method="lower"))
    runs = np.random.default_rng(0).permutation(runs[np.abs(periods[runs] / dt - 1) < _SAME_PERIOD])
    stretches, errors, room = [], [], int(min(_MOST_SAMPLES, _TIME_SCALES * time_scale / dt))
    for run in runs[:_MOST_RUNS]:
        stop = rollouts.offsets[run + 1]
        rows = slice(max(rollouts.offsets[run], stop - room), stop)
        z = frame.unit(rollouts.x[rows])
        sliding = fit.friction.direction(z, np.broadcast_to(SIGMAS * white / frame.scale, z.shape))
        steady = (np.diff(sliding, axis=0, prepend=sliding[:1]) == 0) & (sliding != 0)
        stretches.append(Stretch(rollouts.t[rows], z, steady.all(axis=1) & (frame.gauge(z) <= _INSIDE)))
        errors.append(0 * z if rollouts.error is None else rollouts.error[rows] / frame.scale)
        if (room := room - len(z)) < 2:
            break
    known = (np.median(np.concatenate(errors), axis=0) / SIGMAS) ** 2
    places = track.z[regression.windows.nodes[:: 1 + len(regression.windows) // 500, 1]]
    inner = places[np.argsort(np.abs(places).max(axis=1))[: len(places) // 2 + 1]]
    coupling = np.sqrt((fit.mean.jacobian(inner)[..., 0] ** 2).mean(axis=0))
    allan = allan_variances(stretches, time_scale / dt, fit.velocity)
    if allan is None:
        return Randomness.none(len(white))
    return explain(allan, dt, time_scale, coupling, (white / frame.scale) ** 2, known)
