import math

import numpy as np
import pytest

from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.proof.claim import Claim
from trajcert.proof.refutation import left_envelope, missed_return
from trajcert.proof.track import Track

TIMES = np.arange(0, 10, 0.05)


def problem(tau=3.0, eps=0.01, p=2.0):
    return Problem(Frame.around(np.zeros(2), -np.ones(2), np.ones(2)), Norm(np.eye(2), p), eps, tau, None)


def track_of(*runs, t=TIMES, error=1e-6):
    """Each run is a complex signal: its two parts are the states."""
    z = np.concatenate(runs)
    z = np.c_[z.real, z.imag]
    z += np.random.default_rng(0).uniform(-error, error, z.shape)
    errors = np.full_like(z, error)
    return Track(np.repeat(np.arange(len(runs)), len(t)), np.tile(t, len(runs)), z, errors, errors)


def spiral(rate, t=TIMES):
    return np.exp((2j - rate) * t)


def refute(track, alpha, **options):
    return missed_return(track, problem(**options), alpha, np.ones(len(track), bool))


@pytest.mark.parametrize("p", [1.0, 2.0, math.inf])
@pytest.mark.parametrize("error", [1e-6, 1e-2])
def test_only_a_rate_above_the_true_one_is_refuted(p, error):
    track = track_of(spiral(0.3), 0.5j * spiral(0.3), error=error)
    assert refute(track, 0.3, p=p) is None
    assert refute(track, 0.45, p=p) is not None


def test_the_counterexample_names_the_growing_run_and_a_full_tau():
    track = track_of(spiral(0.3), 0.1 * spiral(-0.1), spiral(0.3))
    found = refute(track, 0)
    assert track.run[found.start] == 1
    assert track.t[found.start] <= found.begin <= found.end - 3 + 1e-9
    assert missed_return(track, problem(), 0, track.run != 1) is None


def test_growth_within_the_noise_refutes_nothing():
    assert refute(track_of(spiral(-0.001), error=0.02), 0) is None
    assert refute(track_of(spiral(-0.05), error=0.02), 0) is not None


@pytest.mark.parametrize(("tau", "refuted"), [(1e-20, True), (9, True), (11, False), (1e308, False)])
def test_tau_must_fit_within_one_run(tau, refuted):
    track = track_of(0.1 * spiral(-0.1), 0.3 * spiral(-0.1), spiral(-0.1))
    assert (refute(track, 0, tau=tau) is not None) == refuted


def test_a_return_between_samples_counts():
    # It passes through zero between any two samples, while the samples themselves grow.
    t = np.arange(12.0)
    assert refute(track_of(np.cos(np.pi * t) * (1 + t) + 0j, t=t), 0) is None


@pytest.mark.parametrize(("start", "refuted"), [(0.55, False), (0.35, True)])
def test_a_dip_that_the_samples_only_hint_at_counts(start, refuted):
    # The wave dips to 0.5 in every period, but is never sampled below 0.64.
    t = np.arange(0, 8, 0.5)
    wave = 1 + 0.5 * np.cos(np.pi * (t - 0.25))
    track = track_of(np.r_[np.linspace(start, wave[4], 4, endpoint=False), wave[4:]] + 0j, t=t)
    assert (missed_return(track, problem(), 0, t == 0) is not None) == refuted


def test_nothing_is_asked_of_a_run_once_it_has_entered_the_ball():
    track = track_of(np.maximum(np.exp(-TIMES), 0.1) + 0j)
    assert refute(track, 0.5, eps=0.11) is None
    assert refute(track, 0.5, eps=0.09) is not None


@pytest.mark.parametrize(
    ("overshoot", "precision", "broken"), [(1.5, 0.1, True), (2.1, 0.1, False), (1.5, 1.0, False)]
)
def test_the_envelope(overshoot, precision, broken):
    track = track_of(np.exp(-0.5 * TIMES) * (0.5 * np.cos(2 * TIMES) + 1j * np.sin(2 * TIMES)))
    found = left_envelope(track, problem(), Claim(0.5, overshoot, precision), np.ones(len(track), bool))
    assert (found is not None) == broken
