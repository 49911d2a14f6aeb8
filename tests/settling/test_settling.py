"""Bands, times and ranges, against closed forms and an independent solver."""

import itertools
import json
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
import torch
from attack import solve
from ball_systems import pendulum, sink, spiral, system_file
from random_systems import grid_starts, log_of, random_system

import trajcert
from trajcert.adapters.logs.reader import read_logs
from trajcert.adapters.logs.reading import Reading
from trajcert.core.norms import Norm, lyapunov_weights
from trajcert.core.problem import Frame
from trajcert.engine import by_tubes, loop
from trajcert.evidence.estimated.weighing import weighed_shape
from trajcert.proof.track import Track
from trajcert.settling.breaches import in_box, late_run, unsettled_run
from trajcert.settling.descent import Descents
from trajcert.settling.ladder import Shells, radii_between, shell_boxes

LOGGED = random_system(1)


def figures(certificate):
    assert certificate.settling, certificate.reason
    return (
        np.array([entry[key] for entry in certificate.settling]) for key in ("band", "time", "low", "high")
    )


def lateness(certificate, field, per_side=17):
    """Asserts that runs from the box keep the promise. Returns the first state's time over the true one."""
    band, time, low, high = figures(certificate)
    shares = np.array(list(itertools.product(np.linspace(0, 1, per_side), repeat=len(band))))
    starts = certificate.low + shares * (certificate.high - certificate.low)
    t = np.linspace(0, 1.5 * time.max(), 1500)
    x = solve(field, starts[certificate.contains(starts)], t[-1])(t)
    outside = (np.abs(x - certificate.equilibrium) > band).any(axis=1)
    assert ((low <= x) & (x <= high)).all()
    assert not (outside & (t[:, None] >= time)).any()
    return time[0] / t[outside[:, 0]].max()


def restated(folder, **factors):
    """The audit's faults, once figures of the first state have been multiplied by these factors."""
    path = folder / "certificate.json"
    original = path.read_text()
    document = json.loads(original)
    first = document["settling"][0]
    first.update({key: factor and factor * first[key] for key, factor in factors.items()})
    path.write_text(json.dumps(document))
    faults = " ".join(trajcert.check(folder).faults)
    path.write_text(original)
    return faults


def shells(arrival, enters, leaves):
    """One state, and a tube per shell whose sweep is its rung plus 1."""
    rungs = np.arange(len(arrival))
    stay = (np.array(times, float)[:, None] for times in (enters, leaves))
    return Shells(
        rungs, Descents(rungs, arrival, np.c_[rungs, rungs] + 1.0, *stay, np.zeros((len(rungs), 1)))
    )


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.parquet"
    pl.DataFrame(log_of(LOGGED, grid_starts(2, 7), duration=14, dt=0.08, noise=0.001)).write_parquet(path)
    return path


def test_a_first_order_lag_settles_at_the_logarithm_and_the_audit_notices_any_better_figure(tmp_path):
    system, out = system_file(tmp_path, ["-2*x0"]), tmp_path / "out"
    found = trajcert.certify(system=system, box=[(-1, 3)], band=0.001, alpha=1, out=out)
    band, time, low, high = (figure[0] for figure in figures(found))
    assert (found.verdict, band) == ("certified", 0.001)
    assert 1 <= time / (np.log(3 / 0.001) / 2) < 1.15
    assert -1.1 < low <= -1
    assert 3 <= high < 3.2
    faults = restated(out, time=0.8, high=0.9)
    assert "later than stated" in faults
    assert "wider range" in faults
    assert "not the one stated" in restated(out, band=0.5)
    assert "make no sense" in restated(out, time=None)


def test_equations_go_inward_from_eps(tmp_path):
    found = trajcert.certify(system=system_file(tmp_path, spiral), radius=1, eps=0.2, alpha=0.2, band=0.01)
    assert (found.verdict, found.eps) == ("certified", 0.2)
    assert lateness(found, spiral) < 1.3


def test_a_region_has_a_finite_time_at_a_rate_of_zero(tmp_path):
    system, out = system_file(tmp_path, pendulum), tmp_path / "out"
    found = trajcert.roa(system=system, radius=[4, 2], alpha=0, tau=6, gap=0.5, out=out)
    assert 0.3 < found.coverage < 1
    assert lateness(found, pendulum) < 10
    assert trajcert.check(out).passed


def test_a_given_bound_times_the_settling_too(tmp_path):
    options = {"radius": 1, "norm": 2, "alpha": 0.5, "tau": 4, "band": 0.01}
    found = trajcert.certify(system=system_file(tmp_path, sink), lipschitz=-0.99, **options)
    assert (found.verdict, found.evidence) == ("certified", "given")
    assert lateness(found, sink) < 1.5


def test_tubes_that_the_budget_leaves_out_cost_only_tightness(tmp_path):
    options = {"system": system_file(tmp_path, spiral), "radius": 1, "alpha": 0.2, "band": 0.1}
    full = trajcert.certify(**options)
    short = trajcert.certify(**options, max_rollouts=full.simulated - 1, out=tmp_path / "out")
    assert short.simulated < full.simulated
    assert lateness(short, spiral) >= lateness(full, spiral)
    assert trajcert.check(tmp_path / "out").passed


@pytest.mark.parametrize(("within", "verdict"), [(4.0, "refuted"), (12.0, "certified")])
def test_within_is_met_or_refuted(tmp_path, within, verdict):
    found = trajcert.certify(
        system=system_file(tmp_path, spiral), radius=1, within=within, out=tmp_path / "o"
    )
    assert found.verdict == verdict
    assert trajcert.check(tmp_path / "o").passed
    if verdict == "refuted":
        record = found.refutation
        end = solve(spiral, np.array([record["state"]]), record["to_time"])(np.array([record["to_time"]]))
        assert record["to_time"] >= within
        assert abs(end[0, 0, 0]) > record["band"] == 0.05
        assert "late_run" in found.figures()


def test_a_time_that_is_neither_shown_nor_refuted_is_inconclusive(tmp_path):
    system, true_time = system_file(tmp_path, ["-x0"]), np.log(1 / 0.05)
    found = trajcert.certify(system=system, radius=1, within=true_time * 1.00001)
    assert found.verdict == "inconclusive"
    assert "--within" in found.reason


def test_logs_reach_a_band_far_inside_the_eps_ball(log):
    found = trajcert.certify(log, radius=0.9, alpha=0.2, band=0.03)
    assert found.verdict == "certified"
    assert found.settling[0]["band"] == 0.03 < found.eps / 2
    assert lateness(found, LOGGED) < 1.6


def test_a_band_below_the_noise_is_inconclusive_and_names_the_noise(log):
    found = trajcert.certify(log, radius=0.9, alpha=0.2, band=0.002)
    assert found.verdict == "inconclusive"
    assert "The noise on x" in found.reason
    assert lateness(found, LOGGED) < 2


def test_a_band_that_says_nothing_is_inconclusive():
    """The runs end at half of their start, so that nothing closer can be shown."""
    starts = np.linspace(-1.3, 1.3, 120)[:, None]
    starts = starts[np.abs(starts[:, 0]) > 0.75]
    runs = log_of(lambda x: -x, starts, duration=0.7, dt=0.01)
    found = trajcert.certify(pl.DataFrame(runs), radius=1, equilibrium=[0], bounds="estimated", tau=0.3)
    assert found.settling[0]["band"] > 0.5
    assert found.verdict == "inconclusive"
    assert "Log them until they are at rest" in found.reason


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("states", [1, 2, 3, 6])
def test_the_boxes_of_a_ladder_cover_every_shell(p, states):
    rng = np.random.default_rng(states)
    norm, radii = Norm(np.eye(states) + 0.4 * rng.normal(size=(states, states)), p), radii_between(0.1, 1)
    rung, center, half = shell_boxes(norm, radii, np.arange(len(radii)))
    z = rng.normal(size=(300, states))
    z *= (rng.uniform(0, 1, 300) / norm(z))[:, None]
    holds = (np.abs(z[:, None] - center) <= half).all(axis=2)
    assert (holds & (rung == np.searchsorted(radii, norm(z))[:, None])).any(axis=1).all()


@pytest.mark.parametrize(
    ("reached", "core"),
    [([0, 0, 1, 2], 0), ([1, 1, 1, 2], 1), ([0, 0, 2, 2], 2), ([3, 0, 1, 2], 3), ([4, 0, 1, 2], None)],
)
def test_the_core_is_closed_and_nothing_sticks_above_it(reached, core):
    rungs = np.arange(4)
    arrival = np.where(rungs >= np.array(reached)[:, None], 1.0, np.inf)
    assert shells(arrival, 0 * rungs, 0 * rungs).core(3) == core


@pytest.mark.parametrize(
    ("enters", "leaves", "time"),
    [([0, 0], [1, 1], 0), ([2, 3], [4, 4], 3), ([2, 3], [3.9, 9], np.inf), ([0, 0], [0.9, 9], np.inf)],
)
def test_a_stay_in_the_band_must_last_until_the_next_begins(enters, leaves, time):
    """Both tubes are back in the core after 1 s."""
    assert shells(np.array([[np.inf, 1.0]] * 2), enters, leaves).of_core(1).tolist() == [time, 2, 2]


def test_a_run_is_late_only_beyond_its_noise_and_from_its_own_start():
    z = np.array([2, 0.9, 0.5, 0.3, 0.1, 0.8, 0.1])[:, None]
    track = Track(np.array([0] * 5 + [1] * 2), np.array([0.0, 1, 2, 3, 4, 7, 8]), z, 0 * z + 0.05, 0 * z)
    starts = in_box(track, Frame.around(np.zeros(1), -np.ones(1), np.ones(1)))
    late = late_run(track, np.array([0.2]), 2.0, starts)
    assert (late.start, late.begin, late.end) == (1, 3, 3)
    assert late_run(track, np.array([0.26]), 2.0, starts) is None
    assert late_run(track, np.array([0.2]), 2.1, starts) is None
    assert unsettled_run(track, np.array([0.2]), np.array([3, 0, 0.9]), starts) is None
    assert unsettled_run(track, np.array([0.2]), np.array([3, 0, 0.8]), starts).end == 1


def test_the_norm_gives_way_to_the_band_only_where_noise_would_miss_it():
    cascade, band = np.array([[-1, 6], [0, -1.2]]), np.full(2, 0.05)
    usual = lyapunov_weights(cascade)
    assert np.array_equal(weighed_shape(cascade, None, np.full(2, 1e-5), band), usual)

    def floor(weights):
        norm = Norm(weights, 2)
        return norm.radius(np.full(2, 0.005)) * norm.reach[0]

    assert floor(weighed_shape(cascade, None, np.full(2, 0.005), band)) < floor(usual) / 2


@pytest.mark.parametrize("bend", [0.0, 1.0])
def test_with_a_large_ball_the_range_holds_and_owes_nothing_to_the_overshoot_of_cells(tmp_path, bend):
    def field(x):
        return np.c_[bend * x[:, 0] ** 2 - x[:, 0], x[:, 0] - x[:, 1], x[:, 3] - x[:, 2], -x[:, 2] - x[:, 3]]

    system = system_file(tmp_path, [f"{bend}*x0*x0 - x0", "x0 - x1", "x3 - x2", "-x2 - x3"])
    result = trajcert.certify(system=system, box=[(-2, 0.6), *[(-1, 1)] * 3], alpha=0.3, out=tmp_path / "out")
    assert result.ball_radius is not None
    assert lateness(result, field, per_side=3) < 2.5
    assert result.settling[3]["high"] < 3
    assert trajcert.check(tmp_path / "out").faults == ()


def test_an_earlier_round_is_held_against_the_runs_that_came_later():
    """The last run decays faster than the claimed rate, and yet settles later than the tubes say."""
    t, seen = np.arange(0, 30, 0.1), []
    runs = np.linspace(-1.05, 1.05, 20)[:, None, None] * np.exp(-t)[:, None]
    with patch.object(by_tubes, "with_settling", lambda *given: seen.append(given) or given[0]):
        for alpha in (0.1, 0.05):
            trajcert.certify(runs, dt=0.1, radius=1, equilibrium=[0], alpha=alpha, tau=5, eps=0.02)
    (best, *rest), (last, *_) = seen

    def verdict_after(rate):
        later = read_logs(np.r_[runs, 0.9 * np.exp(-rate * t)[None, :, None]], Reading(dt=0.1))
        chosen = loop._best([loop.Round(best, best.evidence.rollouts), loop.Round(last, later)])
        assert chosen.finding.claim.alpha == 0.1
        with torch.inference_mode():
            return by_tubes.with_settling(chosen.finding, *rest).verdict

    assert (verdict_after(1.0), verdict_after(0.3)) == ("certified", "inconclusive")
