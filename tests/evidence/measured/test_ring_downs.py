"""Claims from a single free motion, against its closed form."""

import numpy as np
import pytest
from measured_logs import left, ring, true_time

import trajcert


def swing(t):
    return left(t, 0.02, 6.0)


def test_the_claim_holds_for_the_true_system_and_is_not_far_from_it():
    found = trajcert.certify(ring())
    (entry,) = found.settling
    assert (found.verdict, found.evidence, found.starts) == ("certified", "measured", "free")
    assert entry["rest"] == pytest.approx(3, abs=0.002)
    assert 1.15 < entry["time"] / true_time(entry["band"], 1, swing) < 1.8
    assert 0.03 < found.alpha < 0.12
    assert found.window >= 2 * np.pi / 6
    assert found.observed["rate"] == pytest.approx(0.12, rel=0.05)
    assert found.contains([[3], [2.05], [4.05]]).tolist() == [True, True, False]
    assert entry["low"] <= found.low[0] < found.high[0] <= entry["high"]


def test_a_log_that_ends_before_rest_claims_no_band_below_its_end():
    assert trajcert.certify(ring(seconds=14)).settling[0]["band"] > np.exp(-0.12 * 14)
    short = trajcert.certify(ring(seconds=14), band=0.05)
    assert (short.verdict, short.settling) == ("needs_rollouts", None)
    assert short.requests["duration"].min() > 28


def test_no_larger_amplitude_is_claimed_than_was_logged():
    found = trajcert.certify(ring(), radius=2)
    assert (found.verdict, found.coverage) == ("needs_rollouts", pytest.approx(0.5, abs=0.01))
    assert (found.requests["y"] - 3).abs().max() <= 1.7


def test_a_motion_that_stops_dead_gets_a_band_that_holds_wherever_it_stops():
    t, grip = np.arange(0, 20, 0.01), 0.03
    half = (2 * t).astype(int).clip(max=16)
    y = np.where(half < 16, (1 - (2 * half + 1) * grip) * np.cos(2 * np.pi * t) + grip * (-1.0) ** half, 0.02)
    found = trajcert.certify({"t": t, "y": y.round(3)})
    (entry,) = found.settling
    assert entry["rest"] - entry["band"] < -grip < grip < entry["rest"] + entry["band"]
    assert 7.5 < entry["time"] < 16


@pytest.mark.parametrize(
    "before", [np.ones(200), np.cos(6 * 0.02 * np.arange(-1047, 0))], ids=["held", "driven"]
)
def test_a_held_or_driven_start_is_dropped(before):
    y = np.r_[3 + before, ring()["y"]]
    found = trajcert.certify({"t": 0.02 * np.arange(len(y)), "y": y})
    assert found.settling[0]["time"] == pytest.approx(trajcert.certify(ring()).settling[0]["time"], rel=0.15)
    assert any("held or driven" in note for note in found.reading)


def test_a_decay_on_one_side_says_nothing_of_the_other():
    t = np.arange(0, 100, 0.1)
    found = trajcert.certify({"t": t, "y": (20 + 60 * np.exp(-0.1 * t)).round(1)})
    (entry,) = found.settling
    assert found.contains([[79], [10]]).tolist() == [True, False]
    assert entry["time"] > 10 * np.log(60 / entry["band"])


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: np.cos(6 * t),
        lambda t: np.exp(0.03 * t) * np.cos(6 * t),
        lambda t: np.exp(-0.5 * (t % 20)),
        lambda t: np.cos(6 * t) * np.cos(0.19 * t),
        lambda t: np.random.default_rng(0).standard_normal(len(t)),
        lambda t: 0.1 * t,
    ],
    ids=["sustained", "growing", "recurring", "beating", "noise", "ramp"],
)
def test_a_motion_that_does_not_die_down_is_never_certified(shape):
    t = np.arange(0, 40, 0.02)
    found = trajcert.certify({"t": t, "y": shape(t)}, bounds="measured")
    assert found.verdict != "certified"
    assert found.settling is None


def test_a_limit_cycle_bounds_the_band():
    t = np.arange(0, 60, 0.02)
    found = trajcert.certify({"t": t, "y": (0.2 + 0.8 * np.exp(-0.2 * t)) * np.cos(6 * t)})
    assert 0.2 < found.settling[0]["band"] < 0.45


def test_kicks_in_one_log_are_runs_of_their_own():
    y = np.tile(ring(seconds=20, damping=0.05)["y"], 3)
    found = trajcert.certify({"t": 0.02 * np.arange(len(y)), "y": y})
    assert (found.verdict, len(found.observed["runs"])) == ("certified", 3)
    assert found.settling[0]["time"] > true_time(found.settling[0]["band"], 1, lambda t: left(t, 0.05, 6))


def test_a_rate_above_the_measured_one_is_not_certified():
    found = trajcert.certify(ring(), alpha=0.2)
    assert (found.verdict, found.alpha) == ("inconclusive", None)


def test_a_signal_that_is_pulled_aside_again_gives_a_run_each_time():
    swing, pull = (
        ring(seconds=30, damping=0.04, rest=0, noise=0)["y"],
        np.r_[np.linspace(0, 1, 150), np.ones(60)],
    )
    y = np.concatenate([size * np.r_[pull, swing] for size in (1, 0.7, 0.9)])
    found = trajcert.certify({"t": 0.02 * np.arange(len(y)), "y": y.round(3)})
    assert (found.verdict, len(found.observed["runs"])) == ("certified", 3)
    assert found.settling[0]["time"] > true_time(found.settling[0]["band"], 1, lambda t: left(t, 0.04, 6))
