"""The ball in which cells need no witness."""

import numpy as np
import pytest
from formulas import flow_motion, true_field

from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.evidence.interval.contraction import ContractingBall


def ball_of(formulas, weights, p, eps=0.01, scale=1.0):
    ones = np.ones(len(formulas))
    problem = Problem(Frame(0 * ones, scale * ones, -ones, ones), Norm(weights * scale, p), eps, 2.0, None)
    return ContractingBall(flow_motion(*formulas, scale=scale), problem)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("offset", [0, 0.002])
def test_the_norm_falls_at_the_rate_throughout_the_ball(p, offset):
    formulas = (f"-2*x + 0.3*abs(y) + x*x + {offset}", "-2*sin(y) + 0.4*x + 2*x*y")
    weights, rng = np.array([[1, 0.1], [0, 0.8]]), np.random.default_rng(0)
    norm, radius = Norm(weights, p), ball_of(formulas, weights, p).radius(0.5)
    assert radius > 0.05
    rays = rng.normal(size=(4000, 2))
    x = rays / norm(rays)[:, None] * np.geomspace(0.01, radius, len(rays))[:, None]
    later = norm(x + 1e-6 * true_field(*formulas)(x))
    assert (np.log(later / norm(x)) / 1e-6).max() < -0.5


def test_the_radius_is_nearly_that_of_the_log_norm():
    # The slope −1 + 2x stays below −1/2 up to x = 1/4.
    assert 0.24 < ball_of(("-x + x*x",), np.eye(1), 2).radius(0.5) <= 0.25


def test_an_inexact_equilibrium_costs_its_drift_over_eps():
    ball = ball_of(("0.004 - x",), np.eye(1), 2)
    assert ball.radius(0.599) > 1
    assert ball.radius(0.601) == 0
    assert ball_of(("0.011 - x",), np.eye(1), 2).radius(0) == 0


def test_the_ball_stops_short_of_an_undefined_point():
    assert 0.25 < ball_of(("-x - 1e-6*log(1 + x/0.3)",), np.eye(1), 2).radius(0.1) < 0.3


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_rounding_does_not_make_a_line_of_equilibria_contract(p):
    for scale in np.random.default_rng(0).uniform(0.5, 2, (40, 2)):
        assert ball_of(("0.7*(y - x)", "0.7*(x - y)"), np.eye(2), p, scale=scale).radius(0) == 0
