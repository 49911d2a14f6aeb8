"""The norm, eps and tau to use when the user leaves them to the data."""

from __future__ import annotations

import numpy as np

from trajcert.core.norms import Norm, slowest_rate
from trajcert.core.problem import Problem, choose_norm
from trajcert.core.settings import Settings
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.estimated.plausibility import check_eps, check_equilibrium


def noise_radius(model: Model, norm: Norm) -> float:
    """The norm of the error bound on a typical sample among those nearest the equilibrium."""
    size = norm(model.track.z)
    return float(np.median(norm.radius(model.track.error[size <= np.quantile(size, 0.25)])))


def _default_eps(model: Model, norm: Norm) -> float:
    """Well above the noise, and above where the runs end: a return from eps must be seen to decay."""
    largest = 1 / float(norm.reach.max())
    closest = float(np.quantile(np.minimum.reduceat(norm(model.track.z), _run_starts(model)), 0.2))
    for_noise = min(40 * noise_radius(model, norm), 0.25 * largest)
    return min(max(0.05 * largest, for_noise, 8 * noise_radius(model, norm), 1.6 * closest), 0.7 * largest)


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
    norm = choose_norm(settings, model.frame, jacobian)
    eps = settings.eps or _default_eps(model, norm)
    problem = Problem(
        model.frame, norm, eps, settings.tau or _default_tau(model, slowest_rate(jacobian)), settings.alpha
    )
    if settings.eps is not None:
        check_eps(model, problem)
    if settings.equilibrium is not None:
        check_equilibrium(model, problem)
    return problem
