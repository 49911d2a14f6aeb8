"""The norm, eps and tau to use when the user leaves them to the data."""

from __future__ import annotations

from functools import partial

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.bands import wanted_band
from trajcert.core.norms import Norm, slowest_rate
from trajcert.core.periods import in_whole_periods
from trajcert.core.problem import Problem, choose_norm
from trajcert.core.settings import Settings
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.estimated.plausibility import check_eps, check_equilibrium
from trajcert.evidence.estimated.pushes import push_sigmas
from trajcert.evidence.estimated.randomness import wander
from trajcert.evidence.estimated.weighing import error_at_rest, weighed_shape

# From this many times what disturbances add to a tube, a return shows about 0.4 of the slowest mode's rate.
# Friction brakes a run as well as holding it, so it needs less room.
_ROOM_FOR_PUSHES, _ROOM_FOR_FRICTION = 5.2, 2.8
# A run is on its way in if it gets within this share of the box, or this much closer in its last third.
_ARRIVED, _STILL_CLOSING = 0.15, 0.97


def noise_radius(model: Model, norm: Norm) -> float:
    """The norm of the error bound on a typical sample among those nearest the equilibrium."""
    size = norm(model.track.z)
    return float(np.median(norm.radius(model.track.error[size <= np.quantile(size, 0.25)])))


def _disturbed_radius(model: Model, norm: Norm) -> float:
    """How far disturbances widen a tube at rest: its witness and its run wander apart."""
    if model.bounds is None or not model.bounds.disturbance.any():
        return 0.0
    covariance = (
        norm.weights
        @ wander(model.jacobian_at_rest(), model.bounds.disturbance, model.time_scale)
        @ norm.weights.T
    )
    deviation = (
        np.linalg.eigvalsh(covariance)[-1] ** 0.5
        if norm.p == 2
        else np.linalg.norm(np.diag(covariance) ** 0.5, norm.p)
    )
    return float(push_sigmas(len(covariance)) * np.sqrt(2) * deviation)


def _sticking_radius(model: Model, norm: Norm) -> float:
    """How far from the equilibrium dry friction can hold the system still."""
    if model.bounds is None:
        return 0.0
    holds = model.bounds.switches.hold
    return float(norm(holds @ np.linalg.pinv(model.jacobian_at_rest()).T).sum())


def rest_radius(model: Model, norm: Norm) -> float:
    """No tube can be expected to end closer to the equilibrium than this."""
    return noise_radius(model, norm) + _disturbed_radius(model, norm) + _sticking_radius(model, norm)


def _default_eps(model: Model, norm: Norm) -> float:
    """Well above the noise, and above where the runs end: a return from eps must be seen to decay."""
    largest = 1 / float(norm.reach.max())
    closest = float(np.quantile(_approaches(model, norm, _ARRIVED * largest), 0.2))
    for_noise = min(40 * noise_radius(model, norm), 0.25 * largest)
    for_rest = _ROOM_FOR_PUSHES * _disturbed_radius(model, norm) + _ROOM_FOR_FRICTION * _sticking_radius(
        model, norm
    )
    return min(
        max(0.05 * largest, for_noise, for_rest, 8 * noise_radius(model, norm), 1.6 * closest), 0.7 * largest
    )


def _approaches(model: Model, norm: Norm, arrived: float) -> Array:
    """How close each run gets, leaving out those that fall, cycle or rest elsewhere, unless all do."""
    size, first = norm(model.track.z), _run_starts(model)
    lengths = np.diff(first, append=len(size))
    early = np.arange(len(size)) - np.repeat(first, lengths) < np.repeat(2 * lengths / 3, lengths)
    closest, before = (np.minimum.reduceat(part, first) for part in (size, np.where(early, size, np.inf)))
    settling = (closest <= arrived) | (closest < _STILL_CLOSING * before)
    return np.asarray(closest[settling] if settling.any() else closest)


def _run_starts(model: Model) -> np.ndarray:
    return np.flatnonzero(np.r_[True, ~model.track.continues[:-1]])


def _default_tau(model: Model, rate: float) -> float:
    """Two thirds of a long run, but no fewer than 3 and no more than 12 time constants."""
    durations = model.track.t[~model.track.continues] - model.track.t[_run_starts(model)]
    available = 2 / 3 * float(np.quantile(durations, 0.75))
    if rate <= 0:
        return max(available, 3 * model.time_scale)
    return float(np.clip(available, min(3 / rate, 30 * model.time_scale), 12 / rate))


def pose_problem(model: Model, settings: Settings) -> Problem:
    jacobian = model.jacobian_at_rest()
    band = wanted_band(settings, model.frame.scale) / model.frame.scale
    norm = choose_norm(
        settings, model.frame, jacobian, partial(weighed_shape, error=error_at_rest(model), band=band)
    )
    eps = settings.eps or _default_eps(model, norm)
    tau = settings.tau or in_whole_periods(
        _default_tau(model, slowest_rate(jacobian, model.period)), model.period
    )
    problem = Problem(model.frame, norm, eps, tau, settings.alpha, model.period)
    if settings.eps is not None:
        check_eps(model, problem)
    if settings.equilibrium is not None:
        check_equilibrium(model, problem)
    return problem
