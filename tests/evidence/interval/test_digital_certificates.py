"""Certificates of maps, sampled loops and networks, against exact discretisations."""

import json
import math
import runpy
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import torch
from scipy.linalg import expm

import trajcert
from trajcert import InputError

SAMPLES = Path(__file__).parents[3] / "sample_data"
BALANCE = {"system": SAMPLES / "balance.toml", "radius": [0.1, 0.3], "alpha": 1}


def written(folder, text):
    (folder / "system.toml").write_text(text)
    return folder / "system.toml"


def linear_loop(folder, plant, gain, period):
    """The system file of x″ = plant · x + u with u = gain · x, and the matrix that moves it for a time."""
    path = written(
        folder,
        f'states = ["x", "v"]\ndynamics = ["v", "{plant[0]}*x + {plant[1]}*v + u"]\n'
        f'[controller]\noutputs = ["u"]\nlaw = ["{gain[0]}*x + {gain[1]}*v"]\nperiod = {period}',
    )
    generator, sampler = np.array([[0, 1, 0], [*plant, 1], [0, 0, 0]]), np.array([[1, 0], [0, 1], gain])

    def moved(time):
        whole, rest = divmod(time, period)
        last, each = ((expm(generator * t) @ sampler)[:2] for t in (rest, period))
        return last @ np.linalg.matrix_power(each, int(whole))

    return path, moved


@pytest.mark.parametrize("seed", range(3))
def test_a_sampled_linear_loop_is_never_certified_above_its_exact_rate(tmp_path, seed):
    rng = np.random.default_rng(seed)
    period, plant, gain = rng.uniform(0.15, 0.3), rng.uniform(-1, 1, 2), -rng.uniform([4, 3], [8, 4])
    path, moved = linear_loop(tmp_path, plant.tolist(), gain.tolist(), period)
    exact = -math.log(np.abs(np.linalg.eigvals(moved(period))).max()) / period
    found = trajcert.certify(system=path, radius=1, eps=0.1, gap=0.2)
    assert found.verdict == "certified"
    assert 0.5 * exact < found.alpha <= exact

    # Between the samples too, and from inside the eps-ball.
    starts = rng.uniform(-1, 1, (2, 300)) * 10 ** rng.uniform(-2, 0, 300)
    first = np.linalg.norm(found.weights @ starts, axis=0)
    for time in np.arange(0, 3, period / 7):
        envelope = np.maximum(found.precision, found.overshoot * math.exp(-found.alpha * time) * first)
        assert (np.linalg.norm(found.weights @ moved(time) @ starts, axis=0) <= envelope).all()


def test_a_law_that_is_stable_only_in_continuous_time_is_refuted(tmp_path):
    path, moved = linear_loop(tmp_path, [0, 0], [-4, -4], 0.7)
    assert np.abs(np.linalg.eigvals(moved(0.7))).max() > 1
    assert trajcert.certify(system=path, radius=1, out=tmp_path / "out").verdict == "refuted"
    assert not trajcert.check(tmp_path / "out").faults
    assert trajcert.certify(system=path, radius=1, period=0.2, alpha=0.3).verdict == "certified"


def test_a_map_that_flips_is_certified_per_second_in_format_2(tmp_path):
    path = written(tmp_path, 'states = ["x"]\nperiod = 0.1\nnext = ["3 - 0.5*x"]\nequilibrium = [2]')
    found = trajcert.certify(system=path, radius=1, out=tmp_path / "out")
    assert found.verdict == "certified"
    assert 0.9 * math.log(2) / 0.1 < found.alpha <= math.log(2) / 0.1
    steps = found.cells["return_time"].to_numpy() / 0.1
    assert steps == pytest.approx(steps.round())
    assert json.loads((tmp_path / "out/certificate.json").read_text())["format"] == 2
    assert trajcert.load(tmp_path / "out").period == 0.1
    assert not trajcert.check(tmp_path / "out").faults


def test_a_map_that_rests_after_two_steps_gets_a_finite_rate(tmp_path):
    path = written(tmp_path, 'states = ["x", "y"]\nperiod = 1\nnext = ["y", 0]')
    found = trajcert.certify(system=path, radius=1)
    assert found.verdict == "certified"
    assert 1 < found.alpha < 5


def test_a_jump_from_inside_the_eps_ball_is_not_missed(tmp_path):
    # From near 0.02 the state is thrown to 3, where it stays. Every state outside the ball decays.
    spike, trap = "3*max(0, 1 - 1000*abs(x - 0.02))", "max(0, min(1.5, 3*(x - 2)))"
    path = written(tmp_path, f'states = ["x"]\nperiod = 1\nnext = ["x/2 + {spike} + {trap}"]')
    assert trajcert.certify(system=path, radius=1, eps=0.1, alpha=0.1).coverage == 0


def test_simulated_runs_of_a_sampled_loop_are_exact_between_samples(tmp_path):
    path, moved = linear_loop(tmp_path, [1, -0.5], [-5, -3], 0.2)
    log = trajcert.simulate({"x": [1.0], "v": [-0.5], "duration": [1.0]}, system=path, dt=0.08)
    expected = [moved(time) @ [1, -0.5] for time in log["t"]]
    assert log.select("x", "v").to_numpy() == pytest.approx(np.array(expected), abs=1e-7)


def test_a_map_is_simulated_at_its_steps_alone(tmp_path):
    path = written(tmp_path, 'states = ["x"]\nperiod = 0.1\nnext = ["-x/2"]')
    request = pl.DataFrame({"x": [8.0], "duration": [0.3]})
    assert trajcert.simulate(request, system=path)["x"].to_list() == [8, -4, 2, -1]
    with pytest.raises(InputError, match=r"only every 0\.1 s"):
        trajcert.simulate(request, system=path, dt=0.05)


@pytest.mark.parametrize("options", [{"method": "paper"}, {"lipschitz": 1, "norm": 2}, {"tau": 0.01}])
def test_flags_that_do_not_fit_a_period_are_refused(options):
    with pytest.raises(InputError, match="period"):
        trajcert.certify(**BALANCE, **options)


def test_the_certificate_names_its_network_and_a_check_notices_another(tmp_path):
    network = Path(shutil.copy(SAMPLES / "policy.onnx", tmp_path))
    found = trajcert.certify(**BALANCE, network=network, out=tmp_path / "out")
    assert found.verdict == "certified"
    assert any("64 bits" in sentence for sentence in found.assumptions)
    assert not trajcert.check(tmp_path / "out").faults
    network.write_bytes(network.read_bytes().replace(b"pytorch", b"another"))
    assert "SHA-256 differs" in trajcert.check(tmp_path / "out").faults[0]


def test_a_freshly_trained_module_is_certified_and_checked(tmp_path):
    with torch.enable_grad():
        policy = runpy.run_path(str(SAMPLES / "train_policy.py"))["train"](rounds=40)
    assert trajcert.certify(**BALANCE, network=policy, out=tmp_path).verdict == "certified"
    assert not trajcert.check(tmp_path, network=policy).faults
    with pytest.raises(InputError, match="Give it again"):
        trajcert.check(tmp_path)
    policy[0].weight.data *= 1.01
    assert "network has changed" in trajcert.check(tmp_path, network=policy).faults[0]


def test_the_large_ball_of_a_sampled_loop_covers_the_rise_between_samples(tmp_path):
    # The plant swings through most of a turn in each period, so the norm is far higher in between.
    text = 'states = ["x", "v", "y", "z"]\ndynamics = ["v", "-30*x - v + u", "x - y", "y - z"]\n'
    path = written(tmp_path, text + '[controller]\noutputs = ["u"]\nlaw = ["3*x"]\nperiod = 1.15')
    generator = np.zeros((5, 5))
    generator[:4] = [[0, 1, 0, 0, 0], [-30, -1, 0, 0, 1], [1, 0, -1, 0, 0], [0, 0, 1, -1, 0]]
    found = trajcert.certify(
        system=path, radius=1, alpha=0.2, eps=0.8, tau=1.15, norm=2, out=tmp_path / "out"
    )
    assert found.verdict == "certified"
    assert found.ball_radius > 1
    sampler = np.r_[np.eye(4), [[3, 0, 0, 0]]]
    rise = max(np.linalg.norm((expm(generator * t) @ sampler)[:4], 2) for t in np.linspace(0, 1.15, 100))
    assert 3 < rise <= found.precision / found.eps <= found.overshoot < 2 * rise
    assert not trajcert.check(tmp_path / "out").faults


@pytest.mark.parametrize(("jump", "certified"), [(0, True), (3, False)])
def test_the_large_ball_of_a_map_must_hold_the_eps_ball(tmp_path, jump, certified):
    spike, trap = (
        f"{jump}*max(0, 1 - 200*(abs(x - 0.02) + abs(y) + abs(z) + abs(w)))",
        "clip(3*x - 6, 0, 1.5)",
    )
    formulas = f'next = ["x/2 + {spike} + {trap}", "-y/2", "z/2", "w/3"]'
    path = written(tmp_path, f'states = ["x", "y", "z", "w"]\nperiod = 1\n{formulas}')
    found = trajcert.roa(system=path, radius=1, alpha=0.1, eps=0.1, norm=2, max_rollouts=2000)
    assert found.coverage == certified
