"""Hold logged runs against the claim, with room for their noise."""

from __future__ import annotations

import itertools

import numpy as np

from trajcert.audit.attack.promises import Promises, Run, in_box
from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.queries import covered_sizes
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import SIGMAS, noise_level, rounding_error

# Any sample in the certified set starts a run. So many are tried in all, and at least so many per run.
_STARTS, _FEW_STARTS = 5000, 4
# With more states, only the faces of a start's box of errors are tested, not its corners.
_MOST_STATES_BY_CORNERS = 4


def calibrated_noise(certificate: Certificate) -> Array:
    return np.asarray((certificate.calibration or {}).get("noise", np.zeros(len(certificate.states))), float)


def _certified(certificate: Certificate, x: Array, error: Array) -> Array:
    states = x.shape[1]
    signs = np.r_[np.eye(states), -np.eye(states)]
    if states <= _MOST_STATES_BY_CORNERS:
        signs = np.array(list(itertools.product((-1, 1), repeat=states)))
    inside, near = np.ones(len(x), bool), in_box(certificate, x, error)[:, None]
    for sign in signs:
        # Of a start on a side of the box, only the part in the box need be certified.
        corner = x + sign * error
        corner = np.where(near, corner.clip(certificate.low, certificate.high), corner)
        inside[inside] = np.isfinite(covered_sizes(certificate, corner[inside]))
    return inside


def _spikes(x: Array) -> Array:
    """How far each sample is beyond both of its neighbours. A single odd reading shows nothing."""
    padded = np.r_[x[:1], x, x[-1:]]
    before, after = padded[:-2], padded[2:]
    return np.asarray(np.abs(x - np.clip(x, np.minimum(before, after), np.maximum(before, after))))


def logged_runs(certificate: Certificate, logs: Rollouts) -> list[Run]:
    """With a period, a run must begin at a sampling instant."""
    period, noise = certificate.period, calibrated_noise(certificate)
    if period is None:  # the steps of a map would pass for noise
        noise = np.maximum(noise, noise_level(logs.t, logs.x, logs.offsets))
    error = SIGMAS * noise + rounding_error(logs.x, logs.offsets) + (0 if logs.error is None else logs.error)
    elapsed = logs.t - logs.t[logs.offsets[:-1]][logs.run_of_sample]
    spans = [slice(*ends) for ends in itertools.pairwise(logs.offsets)]
    tried, per_run = np.zeros(len(elapsed), bool), max(_STARTS // len(logs), _FEW_STARTS)
    for span in spans:
        # Early samples are tried more densely, since a run is soon at rest.
        tried[span.start + np.geomspace(1, span.stop - span.start, per_run).astype(int) - 1] = True
        if period is None:
            error[span] += _spikes(logs.x[span])
    if period is not None:
        tried &= np.abs(elapsed / period - np.round(elapsed / period)) < 1e-6
    tried[tried] = _certified(certificate, logs.x[tried], error[tried])
    return [Run(elapsed[span], logs.x[span], error[span], np.flatnonzero(tried[span])) for span in spans]


def logged_breaches(certificate: Certificate, logs: Rollouts) -> tuple[dict[str, str], int]:
    """How each run that breaks the claim does so, and how many runs pass through the certified set."""
    promises, broken, tested = Promises(certificate), {}, 0
    for name, run in zip(logs.names, logged_runs(certificate, logs), strict=True):
        if len(run.starts):
            tested += 1
            if (usage := promises.usage(run)).breaks:
                broken[name] = (
                    f"passes through the certified set, but {promises.breach(usage)} from its start"
                )
    return broken, tested
