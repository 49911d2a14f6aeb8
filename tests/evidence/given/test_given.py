from unittest.mock import patch

import numpy as np
import pytest
import torch
from attack import attack, solve
from ball_systems import SINK, SPIRAL, SPIRAL_BOUND, bistable, exact_runs, sink, spiral, system_file
from random_systems import grid_starts, log_of
from rigs import engine_call

import trajcert
from trajcert import InputError
from trajcert.adapters.simulators.python_backend import PythonBackend
from trajcert.core.inputs import Inputs
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.core.progress import Clock
from trajcert.core.tensors import row_major
from trajcert.evidence.given.ball import Balls, Growth
from trajcert.evidence.given.logged import LoggedBalls
from trajcert.evidence.given.separation import find_separation
from trajcert.evidence.given.simulator import set_up
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.sag import even_sag, track_sag
from trajcert.proof.track import Track

CPU = torch.device("cpu")
BOX = {"radius": 1, "equilibrium": [0, 0], "norm": 2, "eps": 0.1}
CLAIM = BOX | {"lipschitz": SPIRAL_BOUND, "tau": 3}


def problem(weights=((1, 0), (0, 1)), p=2):
    frame = Frame(np.zeros(2), np.ones(2), -np.ones(2), np.ones(2))
    return Problem(frame, Norm(np.array(weights, float), p), 0.1, 3.0, None)


def track_of(field, starts, noise=0.0, **options):
    """Samples that are off by the whole of their error bound."""
    log = log_of(field, starts, **options)
    z = np.c_[log["x0"], log["x1"]]
    z += noise * np.random.default_rng(0).choice([-1, 1], z.shape)
    return Track(log["rollout"], log["t"], z, np.full_like(z, noise), np.full_like(z, noise))


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_a_ball_holds_its_cell_at_samples_and_between_them(p):
    posed, half = problem([[1, 0.3], [0, 1.5]], p), np.array([[0.02, 0.01]])
    growth = Growth(float(posed.norm.log_norm(SPIRAL, 0 * SPIRAL)))
    track = track_of(spiral, np.array([[0.8, 0.5]]), noise=0.01, duration=4, dt=0.3, uneven=True)
    center = track.z[:1] + 0.03
    flow = LoggedBalls(track, Balls(posed, growth, CPU)).start(center, half, np.array([0]))
    truth, times = solve(spiral, center + half * grid_starts(2, 2, 1), 4), [0.0]
    while (step := flow.step()).valid.all():
        x = truth(np.linspace(times[-1], float(step.time), 20))
        assert posed.norm(x).max() <= step.peak
        assert posed.norm(x[-1]).max() <= step.size
        assert (np.abs(x[-1] - row_major(step.center)) <= row_major(step.half)).all()
        times.append(float(step.time))
    assert 2.5 < times[-1] <= posed.tau


def test_a_ball_ends_where_the_bound_does():
    track = track_of(spiral, np.array([[0.9, 0.9]]))  # x0 rises to 1.4

    def steps(extent, half=0.01):
        logs = LoggedBalls(track, Balls(problem(), Growth(0.0, extent), CPU))
        flow = logs.start(track.z[:1], np.full((1, 2), half), np.array([0]))
        return next(k for k in range(100) if not flow.step().valid.all())

    assert steps(1.1) < 4
    assert steps(1.6) >= 59
    assert steps(1.6, half=0.3) < 10  # the witness stays within the bound's reach, but not all of its ball


def test_the_sag_bounds_a_coarsely_sampled_swing():
    t = np.arange(12) * 0.8
    z = np.sin(t[:, None] + np.linspace(0, 3, 7))
    true = np.abs(np.sin(t[:-1, None] + 0.4 + np.linspace(0, 3, 7)) - (z[1:] + z[:-1]) / 2)
    logged = track_sag(Track(np.zeros(12, int), t, z, 0 * z, 0 * z))[:-1]
    assert (true <= logged).all()
    assert even_sag(torch.tensor(z[:, :, None]))[..., 0].numpy() == pytest.approx(logged)
    assert np.isinf(track_sag(Track(np.zeros(2, int), t[:2], z[:2], 0 * z[:2], 0 * z[:2]))).all()


@pytest.mark.parametrize("noise", [0, 0.002])
def test_separation_is_found_only_below_the_true_bound(noise):
    track = track_of(sink, grid_starts(2, 5, 0.9), noise, duration=3, uneven=True)
    assert find_separation(track, problem(), -1.0) is None
    assert -1.1 < find_separation(track, problem(), -1.1).rate <= -1


def test_a_negative_bound_certifies_from_a_few_noisy_runs():
    log = log_of(sink, grid_starts(2, 3), noise=0.001)
    c = trajcert.certify(log, **BOX, lipschitz=-1, tau=4, alpha=0.3)
    assert (c.verdict, c.evidence) == ("certified", "given")
    assert "L = -1 " in c.assumptions[1]
    assert not any("resolution" in sentence for sentence in c.assumptions)
    assert c.cells.filter(status="certified")["witness_run"].null_count() == 0
    assert attack(c, sink, count=100) == {}


def test_logs_that_belie_the_bound_certify_nothing():
    c = trajcert.certify(log_of(spiral, grid_starts(2, 4), noise=0.001), **CLAIM | {"lipschitz": -0.1})
    assert (c.verdict, c.coverage) == ("inconclusive", 0)
    assert "--lipschitz -0.1 is too small" in c.reason


def test_logs_lead_to_requests_or_to_a_refutation():
    log = log_of(spiral, grid_starts(2, 2, 0.4))
    assert trajcert.certify(log, **CLAIM, alpha=0.1, gap=0.3).verdict == "needs_rollouts"
    assert trajcert.certify(log, **CLAIM, alpha=1.5).verdict == "refuted"


def test_a_simulator_without_exact_starts_goes_through_recorded_runs(tmp_path):
    with patch.object(PythonBackend, "exact", new=False):
        c = trajcert.certify(simulator=exact_runs(SINK), **BOX, lipschitz=-1, tau=4, alpha=0.5, out=tmp_path)
    assert (c.verdict, c.evidence) == ("certified", "given")
    assert list(tmp_path.glob("rollouts/*/*.parquet"))
    assert attack(c, sink, count=100) == {}


def test_witnesses_are_simulated_and_not_kept(tmp_path):
    c = trajcert.certify(system=system_file(tmp_path, spiral), **CLAIM, gap=0.3, out=tmp_path / "out")
    assert (c.verdict, c.evidence, c.settings["bounds"]) == ("certified", "given", "given")
    assert 0.3 < c.alpha <= 0.5
    assert any("integrator's error" in sentence for sentence in c.assumptions)
    assert not list(tmp_path.glob("out/rollouts/*/*.parquet"))
    assert attack(c, spiral, count=100) == {}


def test_cells_replay_to_their_recorded_returns():
    options = CLAIM | {"simulator": exact_runs(SPIRAL), "alpha": 0.2}
    c, call = trajcert.certify(**options), engine_call(**options)
    bench, cells = (
        set_up(Inputs(call["settings"], rig=call["rig"]), Clock(60)),
        c.cells.filter(status="certified"),
    )
    posed, evidence = bench.sampler.problem, bench.evidence(Growth(c.calibration["lipschitz"])).tubes
    center, half = (np.array(cells[name].to_list()) for name in ("center", "half_width"))
    floor = np.maximum(posed.norm.floor(center, half), posed.eps)
    assert (evidence.replay(center, half, floor, ClosedSet(posed, None, CPU).goal(0.2)).rate > 0.2).all()
    assert not (evidence.replay(center, half, floor, ClosedSet(posed, None, CPU).goal(9.0)).rate > 9).any()


def test_a_rough_simulator_gets_a_wider_allowance():
    def euler(starts, times):
        step = np.eye(2) + times[1] * SINK
        return np.stack([starts @ np.linalg.matrix_power(step, k).T for k in range(len(times))], axis=1)

    call = engine_call(simulator=euler, **CLAIM)
    assert set_up(Inputs(call["settings"], rig=call["rig"]), Clock(60)).sampler.error > 1e-3


def test_a_rate_that_is_too_high_is_refuted():
    assert trajcert.certify(simulator=exact_runs(SPIRAL), **CLAIM, alpha=1.2).verdict == "refuted"


def test_a_bound_that_fails_in_the_box_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"--lipschitz 0.2 is too small.* 0.207107"):
        trajcert.certify(system=system_file(tmp_path, spiral), **CLAIM | {"lipschitz": 0.2})
    with pytest.raises(InputError, match="two simulated runs draw apart"):
        trajcert.certify(simulator=exact_runs(SPIRAL), **CLAIM | {"lipschitz": 0})


def test_tubes_are_confined_to_where_the_equations_meet_the_bound(tmp_path):
    options = CLAIM | {"radius": 1.2, "lipschitz": 4.5, "tau": 1, "gap": 0.5}
    c = trajcert.roa(system=system_file(tmp_path, bistable), alpha=0.2, **options)
    assert 1 < c.calibration["extent"] < np.sqrt(5.5 / 3) / 1.2
    assert "confined" in c.assumptions[0]
    assert 0.4 < c.coverage < 1 / 1.2
    assert attack(c, bistable, count=100) == {}


@pytest.mark.parametrize("most", [1, 40, 900])
def test_the_budget_of_rollouts_holds(tmp_path, most):
    c = trajcert.certify(system=system_file(tmp_path, spiral), **CLAIM, alpha=0.42, max_rollouts=most)
    assert c.verdict == "inconclusive"
    assert 0.9 * most <= c.simulated <= most  # the rest is kept for the attack on a claim
    assert "--max-rollouts" in c.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lipschitz": 1}, "Name that norm"),
        ({"lipschitz": np.inf, "norm": 2}, "--lipschitz has the value inf"),
        ({"lipschitz": 1, "norm": 2, "bounds": "estimated"}, "both choose the evidence"),
        ({"bounds": "given"}, "Give --lipschitz"),
    ],
)
def test_settings_that_make_no_sense(options, message):
    with pytest.raises(InputError, match=message):
        trajcert.certify({"t": [0.0, 1.0], "x": [1.0, 0.5]}, **options)
