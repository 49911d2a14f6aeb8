"""With nothing given but the box, ordinary systems get a useful certificate."""

import numpy as np
from attack import attack
from scipy.integrate import solve_ivp

import trajcert


def test_a_log_that_is_mostly_rest_is_not_taken_for_a_missing_state():
    t = np.arange(0, 80, 0.1)
    runs = np.linspace(-1.1, 1.1, 12)[:, None, None] * np.exp(-t)[:, None]
    assert trajcert.certify(runs, dt=0.1, radius=1, alpha=0.5).verdict == "certified"


def test_a_solvers_error_at_rest_counts_as_noise():
    def field(x):
        return -x * np.array([1.0, 2.0])

    starts, t = np.random.default_rng(1).uniform(-1.15, 1.15, (80, 2)), np.arange(0, 60, 0.05)
    flat = solve_ivp(
        lambda _, y: field(y.reshape(-1, 2)).ravel(),
        (0, 60),
        starts.ravel(),
        t_eval=t,
        rtol=1e-10,
        atol=1e-12,
    ).y
    result = trajcert.certify(flat.reshape(80, 2, -1).transpose(0, 2, 1), dt=0.05, radius=0.8, alpha=0.5)
    assert result.coverage > 0.9
    assert not attack(result, field)


def test_the_equilibrium_is_found_from_runs_that_still_swing():
    generator, t = np.random.default_rng(0), np.arange(0, 10, 0.05)
    z = generator.uniform(0.5, 1.2, (12, 1)) * np.exp((1j - 0.03) * t + 1j * generator.uniform(0, 1, (12, 1)))
    runs = np.stack([z.real, z.imag], axis=-1) + np.array([3, 0])
    assert np.abs(trajcert.estimate(runs, dt=0.05, box=[(2, 4), (-1, 1)]).equilibrium - [3, 0]).max() < 1e-3


def test_a_simulators_first_runs_last_until_it_settles():
    def simulate(starts, times):
        z = (starts[:, :1] + 1j * starts[:, 1:]) * np.exp((1j - 0.04) * times)
        return np.stack([z.real, z.imag], axis=-1)

    assert trajcert.certify(simulator=simulate, box=[(-1, 1)] * 2, time_limit=2).eps < 0.15


def test_local_bounds_exist_in_six_states():
    starts, t = np.random.default_rng(0).uniform(-1, 1, (60, 1, 6)), np.arange(0, 2, 0.1)
    bounds = trajcert.estimate(starts * np.exp(-t)[:, None], dt=0.1, radius=0.6, equilibrium=[0] * 6)
    log_norm = bounds.table["log_norm"].drop_nulls()
    assert len(log_norm) > 50
    assert -1 - 1e-6 <= log_norm.min() <= log_norm.max() < 0
