import itertools
import math

import numpy as np
import pytest
from random_systems import random_system
from scipy.linalg import expm

from trajcert.core.norms import Norm, lyapunov_weights, slowest_rate

every_p = pytest.mark.parametrize("p", [1.0, 2.0, math.inf])
every_dimension = pytest.mark.parametrize("states", [1, 2, 4])


def corners(states):
    return np.array(list(itertools.product((-1.0, 1.0), repeat=states)))


@every_p
@every_dimension
def test_floor_and_ceiling_enclose_the_norm_on_a_box(p, states):
    rng = np.random.default_rng(states)
    norm = Norm(rng.normal(size=(states, states)), p)
    center, half = rng.normal(size=(200, states)), rng.uniform(0, 1, (200, states)) ** 3
    places = np.r_[corners(states), rng.uniform(-1, 1, (300, states))][:, None]
    values = np.linalg.norm((center + places * half) @ norm.weights.T, p, axis=-1)
    assert (norm.floor(center, half) <= values.min(axis=0) + 1e-12).all()
    assert (norm.ceiling(center, half) >= values.max(axis=0) - 1e-12).all()
    assert (norm.radius(half) >= norm(places * half).max(axis=0) - 1e-12).all()
    assert np.median(norm.floor(center, half) / values.min(axis=0)) > 0.8
    assert np.median(norm.ceiling(center, half) / values.max(axis=0)) < 1.2


@every_p
def test_floor_and_ceiling_are_exact_for_diagonal_weights(p):
    rng = np.random.default_rng(0)
    norm = Norm(np.diag([2.0, -0.1, 30.0]), p)
    center, half = rng.normal(size=(200, 3)), rng.uniform(0, 2, (200, 3))
    assert norm.floor(center, half) == pytest.approx(norm(np.clip(0, center - half, center + half)))
    assert norm.ceiling(center, half) == pytest.approx(norm(np.abs(center) + half))


@every_p
def test_reach_is_the_extent_of_the_unit_ball(p):
    norm, angle = Norm(np.array([[2.0, 1.0], [-0.5, 3.0]]), p), np.linspace(0, 2 * np.pi, 20_000)
    rays = np.c_[np.cos(angle), np.sin(angle)]
    assert norm.reach == pytest.approx((rays / norm(rays)[:, None]).max(axis=0), rel=1e-3)


@pytest.mark.parametrize(
    ("p", "log_norm", "lipschitz"),
    [(1.0, 1, 7), (2.0, -2 + math.sqrt(5), math.sqrt(13 + math.sqrt(160))), (math.inf, 3, 5)],
)
def test_closed_forms(p, log_norm, lipschitz):
    norm, matrix = Norm(np.eye(2), p), np.array([[-1.0, 4.0], [0.0, -3.0]])
    assert norm.log_norm(matrix, 0 * matrix) == pytest.approx(log_norm)
    assert norm.lipschitz(matrix, 0 * matrix) == pytest.approx(lipschitz)


@every_p
@every_dimension
def test_matrix_bounds_hold_for_every_matrix_within_the_deviation(p, states):
    rng = np.random.default_rng(states)
    weights, jacobian, deviation = rng.normal(size=(3, states, states))
    norm, deviation, h = Norm(weights, p), 0.2 * np.abs(deviation), 1e-7
    matrices = weights @ (jacobian + deviation * rng.choice([-1, 1], (500, states, states))) @ norm.inverse
    by_definition = (np.linalg.norm(np.eye(states) + h * matrices, p, axis=(1, 2)) - 1) / h
    assert by_definition.max() <= norm.log_norm(jacobian, deviation) + 1e-4
    assert np.linalg.norm(matrices, p, axis=(1, 2)).max() <= norm.lipschitz(jacobian, deviation) + 1e-12


@pytest.mark.parametrize("seed", range(6))
def test_lyapunov_weights_make_a_stable_system_contract(seed):
    matrix = random_system(seed, states=2 + seed % 3).linear
    units = np.geomspace(1, 4, len(matrix))
    matrix = matrix * units[:, None] / units
    norm = Norm(lyapunov_weights(matrix), 2)
    decay = -norm.log_norm(matrix, 0 * matrix)
    assert slowest_rate(matrix) == pytest.approx(0.5)
    assert 0.1 < decay <= 0.5 + 1e-9
    assert np.linalg.norm(norm.weights @ expm(matrix) @ norm.inverse, 2) <= math.exp(-decay) + 1e-12


@pytest.mark.parametrize(
    "matrix", [[[1, 0], [0, -1]], [[0, 1], [-1, 0]], [[0, 0], [0, 0]], [[np.nan] * 2] * 2]
)
def test_lyapunov_weights_fall_back_to_the_identity(matrix):
    assert (lyapunov_weights(np.array(matrix, float)) == np.eye(2)).all()
