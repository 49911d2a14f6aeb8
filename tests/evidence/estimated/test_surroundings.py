"""No claim beyond the logs."""

from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from attack import attack
from free_runs import log_of, simulate

import trajcert
from trajcert.evidence.estimated import surroundings
from trajcert.evidence.estimated.hull import Polytope, orthants

CLAIM = {"equilibrium": [0, 0], "eps": 0.15, "alpha": 0.1, "tau": 5, "gap": 0.3}
EVERYWHERE = Polytope(np.r_[np.eye(2), -np.eye(2)], np.full(4, 9.0))


def cliff(x):
    """Linear up to |x| = 0.9. From |x| = 1 on, the actuator is too weak."""
    return np.c_[4.5 * x[:, 0] + np.clip(-5 * x[:, 0], -4.5, 4.5), -0.6 * x[:, 1]]


@pytest.fixture(scope="module")
def cliff_log(tmp_path_factory):
    side = np.linspace(-1, 1, 9)
    starts = np.array([(0.89 * x, 1.1 * v) for x in side for v in side if max(abs(x), abs(v)) == 1])
    log_of(simulate(cliff, starts, 8)).write_parquet(
        path := tmp_path_factory.mktemp("cliff") / "runs.parquet"
    )
    return path


def test_starts_beyond_the_logs_are_not_certified_but_requested(cliff_log, tmp_path):
    result = trajcert.certify(cliff_log, radius=[1.02, 1], out=tmp_path, **CLAIM)
    assert result.verdict == "needs_rollouts"
    assert result.contains([0.7, 0.0])
    assert not result.contains(np.c_[np.full(21, 0.9), np.linspace(-1, 1, 21)]).any()
    first = result.requests.select("x", "v").to_numpy()[:4]
    assert np.unique(first, axis=0) == pytest.approx(1.05 * orthants(2) * [1.02, 1])
    assert attack(result, cliff, 100) == {}
    assert trajcert.check(tmp_path).faults == ()


def test_a_start_whose_run_would_swing_out_of_the_logs_is_not_certified(cliff_log, tmp_path):
    """The room for runs is drawn in to |v| = 0.5, while that for starts is left as it is."""
    around = Polytope.around

    def narrow(self, points):
        return around(self, points[np.abs(points[:, 1]) < 0.5])

    trajcert.certify(cliff_log, radius=[0.8, 1], out=tmp_path, **CLAIM)
    with (
        patch.object(surroundings, "inner_hull", return_value=EVERYWHERE),
        patch.object(Polytope, "around", narrow),
    ):
        assert trajcert.certify(cliff_log, radius=[0.8, 1], **CLAIM).coverage < 0.6
        assert "swing beyond the logs" in trajcert.check(tmp_path).faults[0]


def test_a_level_that_cannot_be_negative_is_certified_from_one_side_and_never_requested_past_it():
    def tanks(x):
        return np.c_[-0.8 * x[:, 0], 0.8 * x[:, 0] - 1.2 * x[:, 1]]

    logs = [log_of(simulate(tanks, np.random.default_rng(0).uniform(0, 1, (12, 2)), 8))]
    for _ in range(5):
        result = trajcert.certify(logs, box=[(0, 1), (0, 1)], **CLAIM | {"eps": 0.04})
        if result.requests is None:
            break
        starts = result.requests.select("x", "v").to_numpy()
        assert starts.min() >= 0
        logs.append(log_of(simulate(tanks, starts, 8)))
    assert result.verdict == "certified"
    assert any("do not surround the equilibrium" in sentence for sentence in result.assumptions)
    assert not result.contains([-0.1, 0.5])


def decaying(starts, noise, seed=2):
    runs = np.asarray(starts)[:, None] * np.exp(-np.arange(0, 8, 0.05))
    return (runs + np.c_[noise] * np.random.default_rng(seed).standard_normal(runs.shape))[:, :, None]


def test_the_outliers_of_a_noisy_run_surround_nothing():
    starts = np.r_[np.linspace(-0.87, 0.87, 30), [0.87, -0.87] * 5]
    runs = decaying(starts, np.r_[[0.001] * 36, [0.08] * 4])
    assert runs.max() > 0.93
    result = trajcert.certify(runs, dt=0.05, box=[(-0.8, 0.92)], equilibrium=[0], bounds="estimated")
    assert result.contains([[0.8], [0.89]]).tolist() == [True, False]


def test_a_state_that_a_map_only_ends_at_surrounds_nothing():
    rng, small = np.random.default_rng(0), np.geomspace(1e-3, 0.3, 40)
    rows = [
        (run, 0.1 * k, start * (-0.9) ** k + 1e-5 * rng.standard_normal())
        for run, start in enumerate(np.r_[rng.uniform(-0.8, 1, 200), small, -small, 1])
        for k in range(2 if start > 0.88 else 30)
    ]
    log = pl.DataFrame(rows, schema=["run", "t", "x"], orient="row")
    result = trajcert.certify(log, period=0.1, box=[(-0.89, 0.98)], equilibrium=[0])
    assert result.contains([[-0.7], [-0.85]]).tolist() == [True, False]


def test_a_run_that_falls_from_a_side_of_the_box_is_not_passed_over():
    def ledge(x):
        push = 40 * (x[:, 0].clip(0.93, 1.1) - 0.93) * (1 - (x[:, 1] / 0.4) ** 2).clip(min=0)
        return np.c_[push - x[:, 0], -x[:, 1]]

    side = np.linspace(-1, 1, 11)
    runs = simulate(ledge, np.array([(x, v) for x in (*side, 0.9) for v in side]), 6)
    runs += 1e-3 * np.random.default_rng(0).standard_normal(runs.shape)
    result = trajcert.certify(log_of(runs), box=[(-1, 1)] * 2, equilibrium=[0, 0], gap=0.3)
    assert result.verdict != "certified"
    assert not result.contains([0.999, 0.0])
