"""Maps from logs and simulators."""

import math

import numpy as np
import polars as pl
import pytest

import trajcert
from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs
from trajcert.evidence.estimated.map_logs import map_noise

PERIOD, NOISE = 0.1, 1e-3


def flip(x):
    return -0.6 * x + 0.15 * x**2


def logs(step, starts, steps=14):
    """With no time column."""
    x = [np.asarray(starts, float)]
    for _ in range(steps):
        x.append(step(x[-1]))
    seen = np.ravel(x, "F") + NOISE * np.random.default_rng(0).normal(size=np.size(x))
    return pl.DataFrame({"run": np.repeat(np.arange(len(starts)), steps + 1), "x": seen})


def assert_holds(certificate, step):
    x = np.linspace(-1, 1, 2001)
    size = first = np.abs(certificate.weights[0, 0] * (x - certificate.equilibrium))
    for k in range(1, 40):
        x = step(x)
        size = np.abs(certificate.weights[0, 0] * (x - certificate.equilibrium))
        decayed = certificate.overshoot * math.exp(-certificate.alpha * k * PERIOD) * first
        assert (size <= np.maximum(certificate.precision, decayed)).all()


def test_the_noise_of_a_map_is_not_its_flipping():
    rollouts = read_logs(logs(flip, np.linspace(-1, 1, 40)), Reading(period=PERIOD))
    assert 0.9 * NOISE < map_noise(rollouts)[0, 0] < 1.4 * NOISE


def test_logs_of_a_map_are_certified_checked_and_tested_on_new_runs(tmp_path):
    logs(flip, np.linspace(-1.2, 1.2, 60)).write_parquet(path := tmp_path / "log.parquet")
    found = trajcert.certify(path, radius=1, period=PERIOD, out=tmp_path / "out")
    assert (found.verdict, found.evidence, found.period) == ("certified", "estimated", PERIOD)
    assert found.alpha > 0.5 * -math.log(0.6) / PERIOD
    assert_holds(found, flip)
    assert not trajcert.check(tmp_path / "out", logs(flip, np.linspace(-0.9, 0.9, 9))).faults
    assert trajcert.check(tmp_path / "out", logs(lambda x: -0.97 * x, np.linspace(-0.9, 0.9, 9))).faults


def test_a_map_that_flips_for_ever_is_refuted():
    # Its chords pass through the equilibrium at every step, which must not count as a return.
    found = trajcert.certify(
        logs(np.negative, np.linspace(-1, 1, 30)), radius=1, equilibrium=0, period=PERIOD, alpha=1, tau=0.5
    )
    assert found.verdict == "refuted"


def test_a_function_with_a_period_gives_the_next_state():
    found = trajcert.certify(simulator=flip, period=PERIOD, box=[[-1, 1]], alpha=2)
    assert found.verdict == "certified"
    assert_holds(found, flip)


def test_finer_rows_are_left_out_and_a_missing_step_splits_the_run():
    ticks = np.delete(np.arange(21), 6)
    rollouts = read_logs({"t": 0.05 * ticks, "x": 1.0 * ticks}, Reading(period=PERIOD))
    assert rollouts.x[:, 0].tolist() == [0, 2, 4, 8, 10, 12, 14, 16, 18, 20]
    assert rollouts.offsets.tolist() == [0, 3, 10]
    with pytest.raises(InputError, match=r"a row every 0\.07 s"):
        read_logs({"t": 0.07 * ticks, "x": 1.0 * ticks}, Reading(period=PERIOD))
