"""The large ball's proof, against radii that are known in closed form and against sampling."""

import itertools

import numpy as np
import pytest
import torch
from formulas import CPU, flow_motion, true_field

from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.core.tensors import state_major
from trajcert.evidence.interval.axes import Axes
from trajcert.evidence.interval.ball import FallingBall
from trajcert.evidence.interval.multipliers import multipliers
from trajcert.evidence.interval.shell_test import falls_on, negative


def proven(formulas, outer, alpha=0.0, weights=None, eps=0.1, p=2.0, rounds=25):
    ones, turn = np.ones(len(formulas)), itertools.count()
    norm = Norm(np.eye(len(ones)) if weights is None else weights, p)
    problem = Problem(Frame(0 * ones, ones, -ones, ones), norm, eps, 1.0, alpha)
    ball = FallingBall(flow_motion(*formulas), problem, lambda _: 0.0)
    return ball.widen(eps, outer, alpha, lambda: next(turn) < rounds)


@pytest.mark.parametrize(
    ("formulas", "alpha", "true_radius"),
    [
        (("-x + x**3", "-y", "-z"), 0.19, 0.9),
        # The worst point has x² = 2y², where x²y = |z|² needs |z| = 3√3 / 2. Only y is ever split.
        (("-x + x*y", "-y", "-z"), 0.0, 3**1.5 / 2),
    ],
)
def test_the_ball_is_proven_up_to_its_true_radius_and_no_further(formulas, alpha, true_radius):
    assert proven(formulas, 0.98 * true_radius, alpha) == 0.98 * true_radius
    assert 0.7 * true_radius < proven(formulas, 1.002 * true_radius, alpha) < true_radius


def test_a_linear_system_falls_at_its_rate_and_no_faster():
    assert proven(("-x + 5*y", "-5*x - y"), 50.0, alpha=0.999, rounds=1) == 50
    assert proven(("-x + 5*y", "-5*x - y"), 50.0, alpha=1.0, rounds=3) == 0.1


@pytest.mark.parametrize(
    ("formulas", "fault"),
    [
        (("-x + 50*exp(-1e6*((x - 0.5)**2 + y**2))", "-y"), 0.5),  # a pocket 0.002 wide
        (("-x + 1e-9*log(0.6 - y)", "-y"), 0.6),  # undefined from there on
        (("-x + 0.15", "-y"), 0.1001),  # at rest outside the eps-ball
    ],
)
def test_the_ball_stops_short_of_a_fault(formulas, fault):
    assert proven(formulas, 1.0) < fault


def test_a_proof_that_is_cut_short_claims_only_its_finished_shells():
    formulas = ("-x + x**3", "-y")
    assert proven(formulas, 1.2, rounds=0) == 0.1
    assert 0.1 < proven(formulas, 1.2, rounds=2) < 1


def test_other_norms_get_no_ball_from_the_proof_for_the_2_norm():
    assert proven(("-x + 5*y", "-5*x - y"), 1.0, p=np.inf) == 0.1


def test_boxes_that_pass_hold_no_point_at_which_the_norm_fails_to_fall():
    formulas, rng = ("-x + y*z", "-y + sin(2*x + z) - z", "-2*z + abs(y)*x"), np.random.default_rng(0)
    norm, alpha = Norm(np.eye(3) + rng.uniform(-0.3, 0.3, (3, 3)), 2.0), 0.3
    center, half = rng.uniform(-2, 2, (600, 3)), 10 ** rng.uniform(-2, 0, (600, 3))
    inner, outer = norm(center) * rng.uniform(0.5, 1, 600), norm(center) * rng.uniform(1, 1.3, 600)
    boxes = (state_major(part, CPU) for part in (center, half, inner, outer))
    passed = falls_on(Axes(flow_motion(*formulas), norm), alpha, *boxes)[0].numpy()

    points = center + half * rng.uniform(-1.5, 1.5, (400, 600, 3)).clip(-1, 1)
    velocity = true_field(*formulas)(points.reshape(-1, 3)).reshape(points.shape)
    growth = ((velocity + alpha * points) @ norm.weights.T * (points @ norm.weights.T)).sum(axis=2)
    fails = ((growth >= 0) & (inner <= norm(points)) & (norm(points) <= outer)).any(axis=0)
    assert fails.sum() > 50
    assert not (passed & fails).any()
    assert passed.sum() > 0.8 * (~fails).sum()


def test_no_multipliers_pass_a_quadratic_that_is_positive_somewhere():
    """The quadratic is x − 0.5, and the shell is 0.04 ≤ x² ≤ 1."""
    quadratic, norm = (
        torch.tensor(part, dtype=torch.float64).expand(20_000, 2, 2)
        for part in ([[-0.5, 0.5], [0.5, 0.0]], [[0.0, 0.0], [0.0, 1.0]])
    )
    inner = torch.full((20_000,), 0.04, dtype=torch.float64)
    y = torch.tensor(np.random.default_rng(0).uniform(-2, 4, (20_000, 4)))
    y[:10, 1] = torch.nan
    assert not negative(quadratic, norm, inner, y).any()
    # Where x² ≤ 1 / 4.1 it is negative, and the multipliers that show it are found.
    narrow = (quadratic[:1], 4.1 * norm[:1], inner[:1])
    assert negative(*narrow, multipliers(*narrow)[0]).all()
