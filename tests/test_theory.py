import math

import numpy as np
import pytest
from ball_systems import SPIRAL, SPIRAL_BOUND
from scipy.linalg import expm

from trajcert import InputError, theory

TIMES = np.linspace(0, 20, 801)
GAINS = np.array([np.linalg.norm(expm(SPIRAL * t), 2) for t in TIMES])
CONSTANT = float((GAINS * np.exp(0.5 * TIMES)).max()) * 1.001
SAMPLING = {
    "states": 2,
    "radius": 1,
    "eps": 0.01,
    "alpha": 0.2,
    "rate": 0.5,
    "overshoot": 1.5,
    "one_sided": 0.3,
}


def test_the_excursion_is_continuous_in_the_bound_and_overflows_to_infinity():
    assert [theory.excursion(tau=2, one_sided=v) for v in (-1e-14, 0, 1e-14)] == pytest.approx([2, 2, 2])
    assert theory.excursion(tau=50, one_sided=-2) == pytest.approx(0.5)
    assert theory.excursion(tau=50, one_sided=50) == math.inf


def test_the_overshoot_reduces_to_the_global_form():
    assert theory.overshoot(alpha=0.4, tau=2, one_sided=3, lipschitz=3) == pytest.approx(math.exp(6.8))


def test_the_closed_forms_hold_for_a_spiral():
    tau = theory.converse_horizon(alpha=0.3, rate=0.5, overshoot=CONSTANT)
    assert math.exp(0.3 * tau) * np.linalg.norm(expm(SPIRAL * tau), 2) <= 1
    bound = float(np.linalg.norm(SPIRAL, 2))
    overshoot = theory.overshoot(alpha=0.3, tau=tau, one_sided=SPIRAL_BOUND, lipschitz=bound)
    assert (GAINS * np.exp(0.3 * TIMES)).max() <= overshoot
    assert 0.1 * GAINS.max() <= theory.precision(eps=0.1, speed=0.1 * bound, tau=tau, one_sided=SPIRAL_BOUND)


def test_the_precision_is_met_by_a_run_that_grows_at_the_bound():
    assert theory.precision(eps=0.1, speed=0.2, tau=1.5, one_sided=2) == pytest.approx(0.1 * math.exp(3))


def test_the_horizon_brings_the_outer_ball_into_the_inner():
    tau = theory.converse_horizon(alpha=1, rate=3, overshoot=2, inner=0.5, outer=4)
    assert 2 * math.exp((1 - 3) * tau) * 4 == pytest.approx(0.5)


def test_the_sample_complexity_counts_a_covering_that_passes():
    rollouts, tau = theory.sample_complexity(**SAMPLING)
    beta = 0.3 / 0.8
    shrink = math.exp(-beta / 2)
    share = (shrink / (2 + 1.5 ** (1 / beta - 1))) ** (1 / beta)
    assert 1.5 * math.exp(-0.3 * tau) == pytest.approx(share**beta)
    assert 1.5 * math.exp(-0.3 * tau) + share * math.exp(0.5 * tau) <= shrink - share
    assert rollouts == pytest.approx(27 / share**2 * math.log(100) / -math.log(shrink))
    assert theory.sample_complexity(**SAMPLING | {"eps": 1e-4}).rollouts == pytest.approx(2 * rollouts)
    assert theory.sample_complexity(**SAMPLING | {"alpha": 0.4999}).rollouts == math.inf


@pytest.mark.parametrize(
    "change", [{"alpha": 0.5}, {"one_sided": -0.3}, {"eps": 0.99}, {"overshoot": 0.9}, {"radius": math.nan}]
)
def test_values_outside_the_theorem_are_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        theory.sample_complexity(**SAMPLING | change)
