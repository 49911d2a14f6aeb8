"""The request loop by files, with this test playing the rig."""

import re
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from attack import attack
from free_runs import log_of, simulate

import trajcert
from trajcert.core.settings import Settings
from trajcert.search.planner import headway
from trajcert.search.planner.set_cover import choose_starts

CLAIM = {"equilibrium": [0, 0], "radius": 1, "eps": 0.1, "alpha": 0.3, "tau": 4}


def duffing(x):
    return np.stack([x[:, 1], -1.5 * x[:, 0] - 0.5 * x[:, 0] ** 3 - 1.6 * x[:, 1]], axis=1)


class Bench:
    def __init__(self, first_runs, noise=0.0, miss=0.0, longest=np.inf, share=1.0):
        self.noise, self.miss, self.longest, self.share = noise, miss, longest, share
        self.rng, self.logs, self.asked, self.runs = np.random.default_rng(0), [], [], 0
        self.record(self.rng.uniform(-1, 1, (first_runs, 2)), 6.0)

    def record(self, x, duration):
        states = simulate(duffing, x, min(duration, self.longest))
        self.logs.append(log_of(states + self.noise * self.rng.standard_normal(states.shape)))
        self.runs += len(states)

    def serve(self, rounds=10, **claim):
        for _ in range(rounds):
            result = trajcert.certify(self.logs, **CLAIM | claim)
            if result.verdict != "needs_rollouts":
                break
            asked = result.requests[: int(np.ceil(self.share * len(result.requests)))]
            starts = asked.select("x", "v").to_numpy()
            assert (np.abs(starts) <= 1.05 + 1e-9).all(), "a rig is sent only just outside the box"
            self.asked.append(result)
            self.record(starts + self.miss * self.rng.standard_normal(starts.shape), asked["duration"].max())
        return result


@pytest.mark.parametrize(
    "rig",
    [
        {"first_runs": 1},
        {"first_runs": 8, "noise": 0.001, "miss": 0.03},
        {"first_runs": 8, "share": 0.5},
        {"first_runs": 8, "longest": 2.5},
    ],
    ids=["one run", "misses the start", "makes half of the runs", "cuts runs short"],
)
def test_few_requested_runs_lead_to_a_true_certificate(rig):
    bench = Bench(**rig)
    result = bench.serve()
    assert result.verdict == "certified"
    assert bench.runs <= 60
    assert attack(result, duffing) == {}
    expected = int(re.search(r"about (\d+) runs in all", bench.asked[0].reason)[1])
    # A rig that makes only the most useful of the requested runs needs fewer in all.
    assert bench.share * expected / 2 <= bench.runs <= 2 * expected


def test_a_best_rate_from_logs_says_how_to_get_the_runs_for_a_higher_one():
    bench = Bench(8)
    first = bench.serve(alpha=None)
    assert first.verdict == "certified"
    assert "higher --alpha" in first.reason
    assert "no further runs" in bench.serve(alpha=first.alpha / 2).reason


def test_at_the_noise_floor_it_stops_and_names_an_eps_that_works():
    bench = Bench(40, noise=0.01)
    result = bench.serve(eps=0.03)
    assert result.verdict == "inconclusive"
    assert "noise" in result.reason
    assert bench.runs <= 60
    eps = float(re.search(r"--eps ([\d.]+\d)", result.reason)[1])
    assert bench.serve(eps=eps).verdict == "certified"


def test_it_stops_asking_a_rig_whose_runs_are_always_too_short():
    bench = Bench(20, longest=0.3)
    assert bench.serve(rounds=12).verdict == "inconclusive"


def test_first_logs_that_are_too_short_get_requests_for_longer_runs():
    bench = Bench(300, longest=0.4)
    result = bench.serve(rounds=1)
    assert result.verdict == "needs_rollouts"
    assert result.requests["duration"].min() > CLAIM["tau"]


def test_a_rate_above_the_true_one_is_refuted_without_many_runs():
    bench = Bench(8)
    assert bench.serve(alpha=1.0).verdict == "refuted"
    assert bench.runs <= 30


@pytest.mark.parametrize(("speed", "verdict"), [(1, "certified"), (0.3, "inconclusive")])
def test_no_request_lies_outside_can_start(speed, verdict):
    bench = Bench(1)
    result = bench.serve(can_start=[(-1, 1), (-speed, speed)], gap=0.3)
    asked = pl.concat(item.requests for item in bench.asked)
    assert asked["x"].abs().max() <= 1
    assert asked["v"].abs().max() <= speed
    assert result.verdict == verdict
    assert ("--can-start" in result.reason) == (verdict == "inconclusive")
    assert result.coverage > 0.2


def test_it_stops_asking_a_rig_that_keeps_falling_short_of_the_corners():
    bench = Bench(1)
    record = bench.record
    bench.record = lambda starts, duration: record(starts.clip(-0.99, 0.99), duration)
    result = bench.serve(gap=0.3)
    assert result.verdict == "inconclusive"
    assert "--can-start" in result.reason
    assert bench.runs <= 50


def test_it_stops_when_the_last_runs_added_next_to_nothing():
    """Balls that grow this fast need a witness almost on every start, so no number of runs would do."""
    result = trajcert.certify(Bench(60).logs, lipschitz=4, norm=2, **CLAIM)
    assert (result.verdict, result.requests) == ("inconclusive", None)
    before, now = map(
        float, re.search(r"the last 30 cut .* from ([\d.]+)% to ([\d.]+)%", result.reason).groups()
    )
    assert 0.87 * before < now <= before


def test_chosen_starts_serve_every_point_with_none_to_spare():
    rng = np.random.default_rng(0)
    served = (rng.random((60, 60)) < 0.1) | np.eye(60, dtype=bool)
    worth = rng.random(60)
    order, gains = choose_starts(served, worth)
    assert served[order].any(axis=0).all()
    assert all(not served[np.delete(order, k)].any(axis=0).all() for k in range(len(order)))
    assert (np.diff(gains) <= 0).all()
    assert gains.sum() == pytest.approx(worth.sum())


@pytest.mark.parametrize(
    ("made", "wanted", "max_rollouts", "stops"),
    [(288, 441, None, True), (138, 268, None, False), (288, 150, None, False), (288, 441, 2000, False)],
)
def test_after_many_runs_a_fair_pace_does_not_excuse_hundreds_more(
    made, wanted, max_rollouts, stops, monkeypatch
):
    fair = headway.Headway(108, 0.21, 0.12, np.empty((0, 3)))
    monkeypatch.setattr(headway, "_measure", lambda *_: fair)
    situation = SimpleNamespace(
        problem=SimpleNamespace(dimension=3),
        history=range(made),
        settings=Settings(max_rollouts=max_rollouts),
    )
    view = SimpleNamespace(ahead=SimpleNamespace(familiar=np.ones(1)), alpha=0.1)
    assert fair.runs_to_go < 200
    assert (headway.stall(situation, view, wanted) is fair) == stops
