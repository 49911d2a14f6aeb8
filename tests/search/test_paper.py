import itertools
from unittest.mock import PropertyMock, patch

import numpy as np
import pytest
import torch
from attack import attack
from ball_systems import SINK, bistable, exact_runs, pendulum, sink, spiral, system_file

import trajcert
from trajcert import InputError
from trajcert.adapters.systems import read_system
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.core.progress import Clock
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.log_norm import largest_log_norm
from trajcert.proof.tiling import divide
from trajcert.search.paper.boundary import boundary_grid
from trajcert.search.paper.grid import layered_grid

CPU = torch.device("cpu")
PAPER = {"method": "paper", "radius": 1, "eps": 0.1}


def trisect(center, half):
    return divide(center, half, np.full(center.shape, 3))[:2]


def problem(states=2, p=2, eps=0.05, shift=0.0):
    ones = np.ones(states)
    return Problem(Frame(0 * ones, ones, shift - ones, shift + ones), Norm(np.eye(states), p), eps, 1.0, None)


@pytest.mark.parametrize(("states", "p", "shift"), [(1, 2, 0), (2, 2, 0.4), (3, np.inf, 0), (3, 1, -0.2)])
def test_the_grid_and_its_split_tile_the_box(states, p, shift):
    posed = problem(states, p, shift=shift)
    grid = layered_grid(posed)
    assert posed.eps * 0.999 < posed.norm.ceiling(*grid)[0] < posed.eps
    points = shift + np.random.default_rng(0).uniform(-1, 1, (200, 1, states)) ** 3
    for center, half in (grid, trisect(*grid)):
        assert half.prod(axis=1).sum() == pytest.approx(1)
        assert ((np.abs(points - center) < half).all(axis=2).sum(axis=1) == 1).all()
    assert len(trisect(*grid)[0]) == 3**states * len(grid[0])


def test_each_layer_adds_a_fixed_number_of_cells():
    assert [len(layered_grid(problem(p=np.inf, eps=1.01 / 3**m))[0]) for m in (1, 2, 9)] == [9, 17, 73]


def test_balls_around_the_boundary_grid_cover_the_boundary():
    points, radius = boundary_grid(problem(3), 4)
    sides = np.random.default_rng(0).normal(size=(2000, 3))
    sides /= np.abs(sides).max(axis=1, keepdims=True)
    assert 0.9 * radius < np.linalg.norm(sides[:, None] - points, axis=2).min(axis=1).max() <= radius


@pytest.mark.parametrize(
    ("system", "p", "extent", "true"),
    [(spiral, 2, 1, (2**0.5 - 1) / 2), (bistable, np.inf, 1.5, 5.75), (pendulum, 2, 4, (5**0.5 - 1) / 2)],
)
def test_the_bound_on_the_log_norm_is_true_and_tight(tmp_path, system, p, extent, true):
    posed = problem(p=p)
    field = IntervalField(read_system(system_file(tmp_path, system), {})[0], posed.frame, CPU)
    assert true <= largest_log_norm(field, posed, extent) <= 1.01 * true


def test_algorithm_1_closes_the_gap(tmp_path):
    c = trajcert.certify(system=system_file(tmp_path, spiral), **PAPER, norm=2, tau=2.4, gap=0.2)
    assert (c.verdict, c.evidence, c.coverage) == ("certified", "interval", 1)
    assert 0.8 * 0.48 < c.alpha <= 0.5
    assert c.calibration["boundary_robust"]
    assert c.calibration["extent"] > 1.5  # the run from a corner goes that far
    assert attack(c, spiral, count=150) == {}


def test_tau_and_the_norm_have_defaults(tmp_path):
    c = trajcert.certify(system=system_file(tmp_path, spiral), method="paper", radius=[2, 1.5], gap=0.5)
    assert c.verdict == "certified"
    assert c.weights == pytest.approx(np.diag([1, 2 / 1.5]))
    assert attack(c, spiral, count=100) == {}


def test_a_given_rate_is_certified_or_refuted():
    options = PAPER | {
        "simulator": exact_runs(SINK),
        "equilibrium": [0, 0],
        "norm": 2,
        "lipschitz": -1,
        "tau": 3,
    }
    c = trajcert.certify(**options, alpha=0.8)
    assert (c.verdict, c.evidence, c.alpha) == ("certified", "given", 0.8)
    assert attack(c, sink, count=100) == {}
    assert trajcert.certify(**options, alpha=1.1).verdict == "refuted"


def test_a_second_attractor_stops_algorithm_1(tmp_path):
    c = trajcert.certify(system=system_file(tmp_path, pendulum), **PAPER | {"radius": 6}, tau=4)
    assert c.verdict == "refuted"


@pytest.mark.parametrize("budget", [{"gap": 0.7}, {"max_rollouts": 5000}])
def test_algorithm_2_returns_a_closed_set(tmp_path, budget):
    options = PAPER | {"radius": 4, "eps": 0.4, "norm": 2, "tau": 4, "alpha": 0.1}
    c = trajcert.roa(system=system_file(tmp_path, pendulum), **options, **budget)
    assert c.verdict == "certified"
    assert 0.05 < c.coverage < 0.9
    assert c.simulated <= budget.get("max_rollouts", np.inf)
    assert attack(c, pendulum, count=150) == {}


@pytest.mark.parametrize("looks", [0, 25, 60])
def test_running_out_of_time_leaves_a_valid_certificate(looks):
    options = PAPER | {
        "simulator": exact_runs(SINK),
        "equilibrium": [0, 0],
        "norm": 2,
        "lipschitz": 1,
        "tau": 2,
    }
    readings = itertools.chain([0.0] * (looks + 6), itertools.repeat(1e9))
    with patch.object(Clock, "elapsed", new_callable=PropertyMock, side_effect=readings):
        c = trajcert.certify(**options, gap=0.001)
    assert "--time-limit" in c.reason
    assert c.coverage == 0 or attack(c, sink, count=100) == {}


def test_an_unstable_equilibrium_is_given_up_at_once(tmp_path):
    c = trajcert.roa(system=system_file(tmp_path, ["x0", "-x1"]), **PAPER, alpha=0, tau=1)
    assert (c.verdict, c.coverage) == ("inconclusive", 0)
    assert c.simulated < 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "--method is 'fast'"),
        ({"logs": {"t": [0.0, 1.0], "x0": [1.0, 0.5], "x1": [0.0, 0.1]}}, "no use for logs"),
        ({"bounds": "estimated"}, "no use for --bounds estimated"),
        ({"resolution": 0.1}, "no use for --resolution"),
        ({"radius": None, "box": [(-0.05, 1), (-1, 1)]}, "eps-ball to lie inside the box"),
        ({"system": None, "simulator": exact_runs(SINK), "equilibrium": [0, 0]}, "needs a bound L"),
        (
            {"system": None, "simulator": exact_runs(SINK), "lipschitz": 0, "norm": 2}
            | {"radius": None, "box": [(-1, 1), (-1, 1)]},
            "needs --equilibrium",
        ),
    ],
)
def test_settings_that_make_no_sense(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        trajcert.certify(**PAPER | {"system": system_file(tmp_path, sink)} | options)


def test_equations_without_one_bound_are_refused(tmp_path):
    with pytest.raises(InputError, match="unbounded or undefined"):
        trajcert.certify(system=system_file(tmp_path, ["-x0 * sqrt(1.02 - x0)"]), **PAPER, tau=1)
