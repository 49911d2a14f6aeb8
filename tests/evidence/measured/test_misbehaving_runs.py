"""A run that is no witness must still not contradict the claim, in the certificate's logs or in new ones."""

import numpy as np
import polars as pl
import pytest
from measured_logs import left, releases, ring, staircase, true_time

import trajcert

LEVELS = (4, 6, 4, 6, 4, 6)


def lag(t):
    return np.exp(-t / 0.3)


def audited(folder, log, **options):
    pl.DataFrame(log).write_parquet(folder / "log.parquet")
    result = trajcert.certify(folder / "log.parquet", out=folder / "out", **options)
    assert trajcert.check(folder / "out").faults == ()
    return result


def with_last_step(log, seconds, response):
    """The log goes on with a step of +1 that is cut short."""
    t = np.arange(0, seconds, 0.02)
    level = log["setpoint"][-1] + 1 + 0 * t
    more = {"t": log["t"][-1] + 0.02 + t, "setpoint": level, "y": level - response(t)}
    return {name: np.r_[log[name], more[name]] for name in log}


@pytest.mark.parametrize("levels", [(6, 8, 6, 10, 8, 6, 8, 6), (10, 8, 6, 8, 6, 8, 6)])
def test_a_level_that_the_rig_cannot_reach_is_not_claimed(tmp_path, levels):
    log = staircase(levels, response=lag)
    result = audited(tmp_path, log | {"y": log["y"].clip(max=9)})
    assert (result.verdict, result.steps["low"], result.steps["high"]) == ("certified", 6, 8)
    assert "steady offset" in result.reason


def test_an_oscillation_that_grows_is_never_certified_however_small():
    result = trajcert.certify(staircase(LEVELS, response=lambda t: lag(t) + growing(t % 8)))
    assert (result.verdict, result.alpha) == ("inconclusive", None)
    assert "is growing" in result.reason


def growing(t):
    return 4e-4 * np.exp(0.6 * t) * np.sin(20 * t)


def test_a_ring_down_that_grows_again_is_never_certified():
    log = ring(30, damping=0.05)
    log["y"] += 1e-4 * np.exp(0.2 * log["t"]) * np.sin(6 * log["t"])
    assert trajcert.certify(log, bounds="measured").alpha is None


@pytest.mark.parametrize("kind", ["setpoint", "input"])
def test_a_steady_ramp_is_not_rest(kind):
    log = staircase(LEVELS, response=lag, noise=0.0005)
    result = trajcert.certify(log | {"y": log["y"] + 0.012 * (log["t"] % 8)}, **{kind: "setpoint"})
    assert result.alpha is None
    assert "drifting" in result.reason


def test_a_release_that_grows_later_was_still_from_rest():
    log = releases([1, 0.8, 0.6, -1, -0.7, 0.5], seconds=20)
    log["y"][log["run"] == 5] = 0.5 * left(log["t"][log["run"] == 5], damping=-0.008)
    assert trajcert.certify(log, bounds="measured").verdict == "refuted"


def test_a_step_that_is_cut_short_is_held_against_the_overrun(tmp_path):
    log = staircase((0, 2, 0, 2, 0, 2, 0), response=lag)
    result = audited(tmp_path, with_last_step(log, 0.4, lambda t: left(t, 0.25, 14)))
    assert (result.steps["up"], result.steps["down"]) == (0, 2)


def test_the_range_holds_the_start_of_steps_that_all_go_one_way(tmp_path):
    result = audited(tmp_path, staircase((8, 6, 4, 2, 0), response=lambda t: lag(t + 0.03)))
    assert result.settling[0]["high"] >= 2


def test_a_step_that_is_cut_while_it_goes_the_wrong_way_refutes_nothing():
    def inverse(t):
        return (1 + 10 * t) * lag(t)

    log = with_last_step(staircase((4, 6, 4, 6, 4), response=inverse), 0.3, lambda t: inverse(t + 0.02))
    assert trajcert.certify(log).verdict == "certified"


@pytest.mark.parametrize("seconds", [0.3, 0.5, 1.0])
def test_a_last_step_of_an_input_that_is_cut_short_costs_no_claim(seconds):
    def swinging(t):
        return left(t, 0.1, 10)

    log = staircase(LEVELS, hold=[10] * 5 + [seconds], response=swinging)
    assert trajcert.certify(log, input="setpoint").verdict == "certified"


def test_a_quiet_time_before_the_strike_is_no_fall():
    t = np.arange(0, 40, 0.02)
    y = (t > 8) * np.exp(-0.012 * (t - 8)) * np.sin(8 * (t - 8))
    log = {"t": t, "y": y + 0.002 * np.random.default_rng(0).standard_normal(len(t))}
    assert trajcert.certify(log, bounds="measured").verdict != "refuted"


@pytest.mark.parametrize(
    ("kind", "hold", "response"),
    [
        ("input", 2.5, lambda t: lag(t / 8)),
        ("input", 2.5, lambda t: left(t, -0.1, 12)),
        ("setpoint", 0.8, lambda t: lag(t / 8)),
        ("setpoint", 4, lambda t: lag(t) + 0.3 * (-1) ** np.arange(len(t)) * (t < 4)),
    ],
    ids=["slower", "unstable", "too short to tell", "chattering at the sample rate"],
)
def test_a_new_step_test_of_a_worse_loop_fails_the_check(tmp_path, kind, hold, response):
    audited(tmp_path, staircase(LEVELS, hold=4, response=lag), **{kind: "setpoint"})
    assert trajcert.check(tmp_path / "out", staircase(LEVELS, hold=4, response=lag, noise=0.003)).passed
    assert not trajcert.check(tmp_path / "out", staircase((4, 6), hold=[4, hold], response=response)).passed


def test_a_new_ring_down_that_never_shrinks_fails_the_check(tmp_path):
    audited(tmp_path, ring(damping=0.04), bounds="measured")
    good, undamped = (ring(damping=damping) for damping in (0.04, 0))
    good, undamped = (log | {"y": 3 + 0.8 * (log["y"] - 3)} for log in (good, undamped))
    assert trajcert.check(tmp_path / "out", good).passed
    assert not trajcert.check(tmp_path / "out", [good, undamped]).passed


def pushed(starts, pushes):
    """A critically damped signal. A push of 1 makes it fall at once, as a plain lag would."""
    t = np.arange(0, 12, 0.02)
    y = np.array(starts)[:, None] * (1 + np.outer(1 - np.array(pushes), t)) * np.exp(-t)
    y += 0.001 * np.random.default_rng(0).standard_normal(y.shape)
    return {"run": np.repeat(np.arange(len(starts)), len(t)), "t": np.tile(t, len(starts)), "y": y.ravel()}


def test_runs_that_leave_at_full_speed_are_no_releases_if_another_run_turns_back():
    starts = [1, 0.8, 0.6, -1, -0.7, -0.5]
    assert trajcert.certify(pushed(starts, [1] * 6), bounds="measured").starts == "rest"
    result = trajcert.certify(pushed([*starts, 0.5], [1] * 6 + [-2]), bounds="measured")
    assert result.starts == "free"
    (settling,) = result.settling
    assert settling["time"] >= true_time(settling["band"], 1, lambda t: (1 + t) * np.exp(-t))


def test_a_run_that_may_have_been_pushed_is_still_held_against_the_claim():
    log = releases([1, 0.8, 0.6, -1, -0.7, -0.5, 0.7], seconds=20)
    log["y"][log["run"] == 6] = 0.7 * np.exp(-log["t"][log["run"] == 6] / 2.5)
    result = trajcert.certify(log, bounds="measured")
    assert result.contains([[-0.7], [0.7]]).tolist() == [True, False]
