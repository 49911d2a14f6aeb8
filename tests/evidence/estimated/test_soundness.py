"""Certificates from logs of known systems, against those systems."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from attack import attack
from random_systems import grid_starts, log_of, random_system

import trajcert

SYSTEM = random_system(0)
STARTS = grid_starts(2, 8)


@pytest.fixture(scope="module")
def log():
    return log_of(SYSTEM, STARTS, dt=0.08, noise=1e-3)


@pytest.fixture(scope="module")
def best(log):
    return trajcert.certify(log)


def test_the_best_rate_is_close_to_the_true_one_and_survives(best):
    assert best.verdict == "certified"
    assert 0.75 * SYSTEM.rate < best.alpha <= SYSTEM.rate
    assert attack(best, SYSTEM) == {}


def test_the_attack_finds_each_kind_of_false_claim(best):
    assert "return" in attack(replace(best, alpha=2 * SYSTEM.rate), SYSTEM)
    assert "envelope" in attack(replace(best, overshoot=0.9), SYSTEM)
    outermost = best.cells.filter(np.abs(np.array(best.cells["center"].to_list()))[:, 0] > 0.8 * best.high[0])
    assert "landing" in attack(replace(best, cells=outermost, eps=1e-6, alpha=0.4), SYSTEM)


@pytest.mark.parametrize(
    ("seed", "states", "noise", "options"),
    [
        (1, 1, 1e-3, {}),
        (2, 1, 0, {"norm": "inf", "alpha": 0}),
        (3, 2, 0, {"norm": "1", "gap": 0.2}),
        (4, 2, 3e-3, {"norm": "inf", "alpha": 0.2}),
        (5, 2, 1e-3, {"norm": "2", "alpha": 0, "weights": [[1, 0.5], [0, 2]]}),
        (6, 3, 0, {"alpha": 0.1, "eps": 0.2}),
    ],
)
def test_certificates_of_random_stable_systems_survive(seed, states, noise, options):
    system = random_system(seed, states, bend=0.2)
    starts = grid_starts(states, 5 if states == 3 else 8)
    log = log_of(system, starts, dt=0.08, noise=noise, uneven=seed % 2)
    certificate = trajcert.certify(log, radius=0.8, **options)
    assert certificate.coverage > 0.9
    assert certificate.alpha <= system.rate
    assert attack(certificate, system) == {}


def test_an_equilibrium_on_the_edge_of_the_box(log):
    certificate = trajcert.roa(log, box=[(0, 0.7), (-0.7, 0.7)], equilibrium=[0, 0], alpha=0.1)
    assert certificate.coverage > 0.9
    assert attack(certificate, SYSTEM) == {}


def test_a_region_stops_at_the_edge_of_the_basin():
    def bistable(x):
        return x * (x - 0.6) * (1.2 - x)

    log = log_of(bistable, np.linspace(-1.1, 1.1, 30)[:, None], duration=12, noise=2e-4)
    certificate = trajcert.roa(log, radius=1, equilibrium=[0], alpha=0.05)
    assert 0.7 < certificate.coverage <= 0.8
    assert attack(certificate, bistable) == {}


@pytest.mark.parametrize("seed", range(3))
def test_a_rate_just_above_the_true_one_is_not_certified(seed):
    system = random_system(seed, states=1 + seed % 2, bend=0)
    log = log_of(system, grid_starts(len(system.linear), 8), dt=0.08, noise=1e-4)
    certificate = trajcert.roa(log, radius=1, alpha=1.02 * system.rate, eps=0.05)
    assert certificate.alpha is None
    assert "certified" not in certificate.cells["status"]


@pytest.mark.parametrize(("seed", "states", "rate"), [(0, 1, -0.2), (1, 2, -0.02), (2, 2, -0.3)])
def test_unstable_systems_are_refuted_and_have_no_region(seed, states, rate):
    system = random_system(seed, states, rate, bend=0)
    log = log_of(system, grid_starts(states, 6, radius=0.8), dt=0.08, noise=1e-4)
    options = {"radius": 1, "equilibrium": [0] * states, "eps": 0.1, "tau": 4, "alpha": 0}
    assert trajcert.certify(log, **options).verdict == "refuted"
    assert trajcert.roa(log, **options).coverage == 0


@pytest.mark.parametrize("change", ["units", "time", "origin", "order"])
def test_the_answer_does_not_depend_on_how_the_logs_are_written(log, best, change):
    table, speed, unit = pl.DataFrame(log), 1, 1
    if change == "units":
        table, unit = table.with_columns(pl.col("x0") * 1e3, pl.col("x1") * 1e-4), 1e3
    elif change == "time":
        table, speed = table.with_columns(pl.col("t") / 700 + 50), 700
    elif change == "origin":
        table = table.with_columns(pl.col("x0") + 300, pl.col("x1") - 7)
    else:
        table = table.with_columns(file=pl.col("rollout") % 3).partition_by("file", include_key=False)[::-1]
    other = trajcert.certify(table)
    assert other.verdict == best.verdict
    assert other.alpha / speed == pytest.approx(best.alpha, rel=0.05)
    assert other.eps / unit == pytest.approx(best.eps, rel=0.05)


@pytest.mark.parametrize(
    ("seed", "states", "noise"), [(0, 1, 1e-3), (1, 2, 0), (2, 2, 3e-3), (3, 2, 1e-3), (3, 3, 1e-4)]
)
def test_estimated_bounds_contain_the_true_jacobian(seed, states, noise):
    system, units = random_system(seed, states, bend=0.6), np.array([2.0, 0.1, 30.0])[:states]
    log = log_of(system, grid_starts(states, 5 if states == 3 else 8), duration=4, noise=noise)
    log |= {f"x{k}": log[f"x{k}"] * unit for k, unit in enumerate(units)}
    bounds = trajcert.estimate(log, radius=units.tolist(), equilibrium=[0] * states)
    table = bounds.table.drop_nulls()
    assert len(table) > 0.8 * len(bounds.table)
    center, half, jacobian, deviation = (
        np.array(table[name].to_list()) for name in ("center", "half_width", "jacobian", "deviation")
    )
    points = center + half * np.random.default_rng(0).choice([-1, 0, 1], (20, *center.shape))
    truth = system.jacobian(points / units) * units[:, None] / units
    assert (np.abs(truth.reshape(20, len(center), -1) - jacobian) <= deviation).all()
    assert np.median(deviation / (units[:, None] / units).ravel()) < 0.5
    weighted = bounds.weights @ truth @ np.linalg.inv(bounds.weights)
    assert (np.linalg.norm(weighted, 2, axis=(2, 3)) <= table["lipschitz"].to_numpy()).all()
    assert (np.linalg.eigvalsh(weighted + weighted.mT)[..., -1] / 2 <= table["log_norm"].to_numpy()).all()


def test_the_bounds_do_not_depend_on_the_signs_that_a_processor_gives_singular_vectors(log, monkeypatch):
    before, svd = trajcert.estimate(log, radius=1).table, np.linalg.svd

    def flipped(matrix, **options):
        left, values, right = svd(matrix, **options)
        signs = (-1.0) ** np.arange(len(values))
        return left * signs, values, signs[:, None] * right

    monkeypatch.setattr(np.linalg, "svd", flipped)
    after = trajcert.estimate(log, radius=1).table
    assert after["lipschitz"].to_numpy() == pytest.approx(before["lipschitz"].to_numpy(), rel=1e-6)


@pytest.mark.parametrize("states", [2, 3])
def test_a_missing_state_is_inconclusive(states):
    system = random_system(0, states)
    log = log_of(system, np.random.default_rng(0).uniform(-1, 1, (40, states)), dt=0.08, noise=1e-3)
    certificate = trajcert.certify(log, states=[f"x{k}" for k in range(states - 1)], radius=0.8)
    assert (certificate.verdict, certificate.coverage) == ("inconclusive", 0)
    assert "missing" in certificate.reason


@pytest.mark.parametrize(
    ("starts", "duration", "equilibrium"),
    [
        (STARTS[:1], 0.05, 0),
        (STARTS[:1], 0.3, 0),
        (STARTS, 0.05, 0),
        (STARTS[:9], 4, 30),
        (0 * STARTS[:9], 2, 0),
    ],
    ids=["two samples", "one short run", "runs of two samples", "outside the box", "at rest"],
)
def test_logs_that_show_nothing_certify_nothing(starts, duration, equilibrium):
    certificate = trajcert.certify(log_of(SYSTEM, starts, duration), radius=1, equilibrium=[equilibrium] * 2)
    assert certificate.verdict in {"needs_rollouts", "inconclusive"}
    assert certificate.coverage == 0
