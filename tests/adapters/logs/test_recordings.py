"""What real recordings do to a log: dropouts, glitches, wrapped angles, driven stretches, coarse sensors."""

import numpy as np
import pytest
from attack import attack
from random_systems import grid_starts, log_of, random_system

import trajcert
from trajcert.adapters.logs import Reading, read_logs

T = 0.02 * np.arange(400)
SWING = np.exp(-0.4 * T) * np.cos(3 * T)
SYSTEM = random_system(1)
CLAIM = {"equilibrium": [0, 0], "radius": 1, "eps": 0.2, "alpha": 0.2, "tau": 4}


def noisy(values, sigma=0.002):
    return values + sigma * np.random.default_rng(0).standard_normal(len(values))


@pytest.fixture(scope="module")
def log():
    return log_of(SYSTEM, grid_starts(2, 9), noise=0.001)


def test_a_dropout_splits_the_run_and_is_listed():
    kept = np.r_[0:150, 170:400]
    seen = trajcert.inspect({"t": T[kept], "x": SWING[kept]})
    assert (seen["runs"], seen["samples"]) == (2, 380)
    assert any("dropout" in note and "2.98" in note for note in seen["reading"])


@pytest.mark.parametrize(
    "steps",
    [
        np.random.default_rng(0).uniform(0.002, 0.04, 300),
        np.r_[np.geomspace(1e-6, 0.05, 9), np.full(50, 0.05), np.geomspace(1e-4, 0.05, 6), np.full(50, 0.05)],
    ],
    ids=["jitter", "variable-step solver"],
)
def test_uneven_times_are_no_dropouts(steps):
    t = np.cumsum(steps)
    assert trajcert.inspect({"t": t, "x": np.exp(-t)})["runs"] == 1


@pytest.mark.parametrize("sigma", [0, 0.002])
@pytest.mark.parametrize("row", [0, 1, 2, 200, 398, 399])
def test_a_wild_sample_is_ignored_wherever_it_is(row, sigma):
    x = noisy(SWING, sigma)
    x[row] += 0.3
    read = read_logs({"t": T, "x": x}, Reading())
    assert len(read.t) >= 399
    assert np.abs(read.x[:, 0] - np.interp(read.t, T, SWING)).max() < 0.01
    assert any("wild" in note for note in read.notes)


@pytest.mark.parametrize(
    "x",
    [noisy(SWING), SWING, SWING + (T > 3), np.round(SWING / 0.05) * 0.05],
    ids=["noise", "clean", "a step", "coarse sensor"],
)
def test_what_is_not_a_wild_sample_is_kept(x):
    assert np.array_equal(read_logs({"t": T, "x": x}, Reading()).x[:, 0], x)


def test_a_kink_taken_for_a_wild_sample_stays_within_the_stated_error():
    read = read_logs({"t": T, "x": np.abs(SWING)}, Reading())
    assert (np.abs(read.x[:, 0] - np.abs(SWING)) <= (0 if read.error is None else read.error[:, 0])).all()


def test_a_wild_sample_does_not_refute(log):
    glitched = log | {"x0": log["x0"].copy()}
    glitched["x0"][[40, 900, 5000]] = 5.0
    result = trajcert.certify(glitched, **CLAIM)
    assert result.verdict == "certified"
    assert attack(result, SYSTEM) == {}


def test_wild_samples_at_the_equilibrium_do_not_support_a_claim():
    circling = log_of(random_system(1, rate=0.0, bend=0), grid_starts(2, 8), noise=0.001)
    circling["x0"][20::40] = circling["x1"][20::40] = 0
    assert trajcert.certify(circling, **CLAIM).coverage == 0


def test_a_coarse_sensor_counts_as_noise(log):
    result = trajcert.certify(
        log | {name: np.round(log[name] / 0.01) * 0.01 for name in ("x0", "x1")}, **CLAIM
    )
    assert min(result.calibration["noise"]) >= 0.01 / np.sqrt(12) * 0.99
    assert result.coverage > 0.9
    assert attack(result, SYSTEM) == {}


@pytest.mark.parametrize(("name", "turn"), [("theta", 2 * np.pi), ("theta_deg", 360.0)])
def test_angles_are_unwrapped_onto_one_turn(name, turn):
    true = np.r_[0.5 + 0.2 * SWING, 0.5 - 0.3 * SWING] * turn
    wrapped = {"run": np.repeat([0, 1], 400), "t": np.r_[T, T], name: (true + turn / 2) % turn - turn / 2}
    read = read_logs(wrapped, Reading(angles=(name,), angles_near=(turn / 2,)))
    assert read.x[:, 0] == pytest.approx(true)
    anywhere = read_logs(wrapped, Reading(angles=(name,)))
    assert np.ptp(anywhere.x[:, 0] - true) < 1e-9


def test_start_and_end_count_from_each_runs_first_sample():
    two = {"run": np.repeat([0, 1], 400), "t": np.r_[T, T + 100], "x": np.r_[SWING, -SWING]}
    seen = trajcert.inspect(two, start=1, end=3)
    assert seen["samples"] == 202
    assert seen["high"] == pytest.approx([np.abs(SWING[50:151]).max()])
    with pytest.raises(trajcert.InputError, match="leave no samples"):
        trajcert.inspect(two, start=50)
    with pytest.raises(trajcert.InputError, match="--start"):
        trajcert.inspect(two, start=3, end=1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"equilibrium": [0.5, 0], "eps": 0.1}, "contradict the equilibrium"),
        ({"eps": 0.0005}, "below the noise"),
        ({"eps": 2}, "as large as the box"),
    ],
)
def test_settings_that_the_logs_rule_out_are_refused(log, change, words):
    with pytest.raises(trajcert.InputError, match=words):
        trajcert.certify(log, **CLAIM | change)


@pytest.mark.parametrize("states", [9, 13])
def test_too_many_states_are_refused(states):
    wide = {"t": T} | {f"x{k}": SWING * (k + 1) for k in range(states)}
    with pytest.raises(trajcert.InputError, match=f"{states} states, and the limit"):
        trajcert.certify(wide, radius=1)


def test_too_many_samples_are_refused(monkeypatch):
    monkeypatch.setattr("trajcert.core.limits.MOST_SAMPLES", 399)
    with pytest.raises(trajcert.InputError, match="400 samples"):
        trajcert.inspect({"t": T, "x": SWING})


@pytest.mark.parametrize("within_burst", [0.001, 0.0], ids=["close", "equal"])
def test_time_stamps_that_come_in_bursts_are_spread(within_burst):
    k = np.arange(1200)
    stamps = 0.01 * (k // 20 * 20 + 19) - within_burst * (19 - k % 20)
    found = trajcert.inspect({"t": stamps, "x": np.exp(-0.003 * k) * np.cos(0.05 * k)})
    assert (found["runs"], found["samples"], found["dt"]) == (1, 1200, pytest.approx(0.01))


def test_regular_dropouts_are_not_taken_for_bursts():
    t = 0.01 * np.flatnonzero(np.arange(2400) % 40 < 20)
    assert trajcert.inspect({"t": t, "x": np.exp(-0.1 * t) * np.cos(2 * t)})["runs"] == 60
