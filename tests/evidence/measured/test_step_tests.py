"""Claims from step tests, against the closed form of the system that was logged."""

import control
import numpy as np
import polars as pl
import pytest
from measured_logs import left, releases, staircase, true_time

import trajcert
from trajcert import InputError
from trajcert.report.summary import certificate_summary


def test_the_claim_holds_for_the_true_system_and_is_not_far_from_it():
    found = trajcert.certify(staircase())
    (entry,), steps = found.settling, found.steps
    assert (found.verdict, found.evidence, found.starts, found.states) == (
        "certified",
        "measured",
        "rest",
        ("y",),
    )
    assert (steps["kind"], steps["low"], steps["high"], steps["up"], steps["down"]) == (
        "setpoint",
        0,
        6,
        5,
        5,
    )
    assert entry["band"] == 0.25
    assert 1.15 < entry["time"] / true_time(0.25, 5) < 2
    overshoot = -5 * left(np.linspace(0, 5, 5000)).min()
    assert 1.5 * overshoot < steps["overrun"] < 3 * overshoot
    assert entry["low"] < -5 < 5 < entry["high"]
    t = np.linspace(0, 8, 800)
    assert (5 * np.abs(left(t)) <= found.bound([3.0], t)).all()
    assert found.contains([[0], [6], [6.1]]).tolist() == [True, True, False]


def test_the_margin_grows_as_the_steps_get_fewer():
    def lag(t):
        return np.exp(-2 * t)

    few, many = (
        trajcert.certify(staircase([0, 1] * count + [0], noise=1e-5, response=lag), band=0.05)
        for count in (2, 8)
    )
    for found, steps in ((few, 4), (many, 16)):
        rule = (1 + 1 / steps) * np.log((1 + 4 / steps**0.5) / 0.05) / 2
        assert rule <= found.settling[0]["time"] <= 1.05 * rule


def test_a_run_unlike_the_others_widens_the_margins():
    log = staircase([0, 2, 0, 2, 0, 2, 0, 2, 0], hold=20, response=lambda t: np.exp(-2 * t))
    since = log["t"][1000:2000] - 20
    log["y"][1000:2000] += 2 * (np.exp(-2 * since) - np.exp(-0.6 * since))
    record = trajcert.certify(log).calibration
    assert record["worst_left_out"] > 2
    assert record["time_margin"] > 2


@pytest.mark.parametrize(
    ("levels", "verdict", "up", "down"),
    [
        ((0, 1, 2), "needs_rollouts", 0, 0),
        ((0, 1, 2, 1), "needs_rollouts", 0, 0),
        ((0, 1, 3, 4, 0), "certified", 2, 0),
    ],
)
def test_too_few_steps_give_no_claim(levels, verdict, up, down):
    found = trajcert.certify(staircase(levels))
    assert (found.verdict, found.steps["up"], found.steps["down"]) == (verdict, up, down)
    assert found.observed["final"] == pytest.approx(levels[-1], abs=0.01)


def test_larger_steps_come_in_stages_within_the_allowed_levels():
    logs, sizes = [staircase([0, 0.3])], []
    while (found := trajcert.certify(logs, radius=1.5, can_start=[(-1, 1)])).verdict == "needs_rollouts":
        asked = found.requests
        assert asked.columns == ["from", "to", "duration", "reason"]
        assert len(asked) <= 6
        assert np.abs(asked.select("from", "to").to_numpy()).max() <= 1
        assert found.steps["up"] <= max([0.3, *sizes]) + 1e-9
        sizes.append((asked["to"] - asked["from"]).abs().max())
        logs.append(staircase([asked["from"][0], *asked["to"]], hold=asked["duration"][0]))
    assert found.verdict == "certified"
    assert (np.divide(sizes, [0.3, *sizes[:-1]]) <= 1.7).all()
    assert sizes[-1] == pytest.approx(1.5)


def test_steps_wider_than_the_allowed_levels_are_out_of_reach():
    found = trajcert.certify(staircase([0, 6, 0, 6, 0]), radius=10)
    assert (found.verdict, found.coverage) == ("inconclusive", 0.6)
    assert "--can-start" in found.reason


@pytest.mark.parametrize(("within", "verdict"), [(1, "refuted"), (2.2, "needs_rollouts"), (6, "certified")])
def test_a_deadline_is_met_broken_or_left_open(within, verdict):
    assert trajcert.certify(staircase(), radius=5, band=0.25, within=within).verdict == verdict


def test_a_step_that_runs_away_refutes_and_caps_the_claim():
    log = staircase([0, 1, 0, 1, 0, 3])
    since = log["t"][2000:] - 40
    log["y"][2000:] = 3 - 3 * np.exp(0.1 * since) * np.cos(3 * since)
    found = trajcert.certify(log)
    assert (found.verdict, found.steps["up"], found.refutation["start_time"]) == ("refuted", 1, 40)
    assert trajcert.certify(log, radius=1).verdict == "certified"
    assert trajcert.roa(log, alpha=0).verdict == "certified"


def test_a_slow_step_that_was_cut_short_caps_the_claim():
    log = staircase([0, 1, 0, 1, 0, 3, 0, 3, 0, 2])
    log["y"][3600:] = 2 - 2 * np.exp(-0.15 * (log["t"][3600:] - 72))
    found = trajcert.certify(log)
    assert found.steps["up"] == 1
    assert "Not held until rest: the step from 0 to 2" in found.reason


def test_a_step_begun_too_soon_is_no_witness():
    found = trajcert.certify(staircase([0, 1, 0, 1, 0, 1, 5, 0], hold=[8, 8, 8, 8, 8, 0.5, 8, 8]))
    assert found.steps["up"] == 1
    assert "Begun before the last step had settled" in found.reason


@pytest.mark.parametrize(
    ("response", "word"),
    [
        (lambda t: 0.08 + 0.92 * left(t), "steady offset"),
        (lambda t: left(t) + 0.05 * np.sin(4 * t), "hunting"),
    ],
)
def test_what_keeps_a_signal_out_of_the_band_is_named(response, word):
    found = trajcert.certify(staircase([0, 4, 0, 4, 0, 4], response=response), band=0.1)
    assert (found.verdict, found.settling) == ("inconclusive", None)
    assert word in found.reason


def test_a_drift_is_named():
    log = staircase([0, 4, 0, 4, 0])
    log["y"][1800:] += 0.3 * (log["t"][1800:] - 36)
    assert "drifting" in trajcert.certify(log).reason


def test_an_input_settles_at_values_of_its_own():
    found = trajcert.certify(staircase(gain=-30, name="volts"))
    (entry,) = found.settling
    assert (found.steps["kind"], entry["rest"]) == ("input", 0)
    assert entry["time"] > true_time(entry["band"], 150)
    assert entry["low"] < -150 < 150 < entry["high"]


def test_files_that_each_begin_with_a_step(tmp_path):
    for level in (2, 3, 5):
        pl.DataFrame(staircase([0, level])).slice(400).write_csv(tmp_path / f"{level}.csv")
    found = trajcert.certify(tmp_path)
    assert (found.verdict, found.steps["up"]) == ("certified", pytest.approx(5, abs=0.01))
    assert any("begin with a step" in note for note in found.reading)


def test_releases_cover_the_range_that_they_reach():
    found = trajcert.certify(releases([1, -0.5, 0.6, -0.8]), radius=1)
    assert (found.verdict, found.starts, found.coverage) == (
        "needs_rollouts",
        "rest",
        pytest.approx(0.9, abs=0.01),
    )
    assert found.contains([[0.99], [-0.79], [-0.85]]).tolist() == [True, True, False]
    assert found.settling[0]["time"] > true_time(found.settling[0]["band"], 1)
    assert found.requests["y"].to_list() == [pytest.approx(-1.02, abs=0.01)]


def test_a_box_with_one_wide_side_gets_an_entry_per_signal():
    log = releases([1, -1, 0.5, -0.6])
    speed = releases([1, -1, 0.5, -0.6], response=lambda t: (left(t + 1e-6) - left(t)) / 1e-6)["y"]
    found = trajcert.certify(
        {"run": log["run"], "t": log["t"], "v": speed, "y": log["y"]},
        box=[(0, 0), (-1, 1)],
        equilibrium=[0, 0],
    )
    assert (found.verdict, [entry["signal"] for entry in found.settling]) == ("certified", ["v", "y"])
    assert found.settling[0]["high"] > speed.max()
    assert found.contains([[0, 0.9], [0.1, 0.9]]).tolist() == [True, False]


@pytest.mark.parametrize("damping", [0.2, 0.5, 0.9])
def test_observed_figures_are_those_of_step_info(damping):
    log = staircase([2, 7], hold=30, dt=0.005, noise=0, response=lambda t: left(t, damping))
    seen = trajcert.certify(log).observed
    info = control.step_info(control.tf([9], [1, 6 * damping, 9]), T=np.arange(0, 30, 0.005))
    assert seen["settling_time"] == pytest.approx(info["SettlingTime"], abs=0.006)
    assert seen["overshoot_percent"] == pytest.approx(info["Overshoot"], abs=0.01)
    assert seen["final"] == pytest.approx(7, abs=1e-4)
    assert seen["rate"] == pytest.approx(3 * damping, rel=0.35)


def test_the_summary_speaks_in_the_signal_s_name_and_unit():
    log = staircase()
    found = trajcert.certify({"t": log["t"], "target [mm]": log["setpoint"], "height [mm]": log["y"]})
    assert certificate_summary(found).headline.startswith(
        "CERTIFIED: After any step of target up to ±5, from rest and between 0 and 6 mm, height is within "
        "±0.25 mm"
    )


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"setpoint": np.sin(np.arange(2800) / 50)}, {"setpoint": "setpoint"}, "never held"),
        ({}, {"band": 0.001}, "below what the sensor resolves"),
        ({"y": np.ones(2800)}, {"states": "y"}, "constant"),
        ({"y": np.ones(2800)}, {"setpoint": "setpoint"}, "No signal moves"),
        ({"z": staircase()["y"] + 0.001}, {}, "Each of 'y', 'z'.*--states"),
        ({}, {"setpoint": "goal"}, "numeric columns"),
        ({}, {"setpoint": "setpoint", "eps": 0.1}, "A step test gives measured evidence"),
    ],
)
def test_bad_input_names_its_cause(changes, options, words):
    with pytest.raises(InputError, match=words):
        trajcert.certify(staircase() | changes, **options)


def test_a_level_with_noise_on_it_is_found():
    log = staircase(name="CH1", gain=0.4)
    log["CH1"] = log["CH1"] + 0.01 * np.random.default_rng(3).standard_normal(2800)
    found = trajcert.certify(log)
    assert (found.verdict, found.steps["column"], found.steps["up"]) == (
        "certified",
        "CH1",
        pytest.approx(5, abs=0.01),
    )
