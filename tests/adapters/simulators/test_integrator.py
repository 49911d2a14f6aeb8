import copy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from rigs import STARTS, decay, rig_for
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import trajcert
from trajcert import InputError

SERVO = Path(__file__).parents[3] / "sample_data/servo.toml"
TIMES = np.linspace(0, 2, 9)


@pytest.mark.parametrize(("volt", "ampere", "second"), [(1, 1, 1), (1, 1e-3, 1e-5), (1e9, 1e-12, 1e7)])
def test_accuracy_does_not_depend_on_units(volt, ampere, second):
    unit, rest = np.array([volt, ampere]), np.array([5.0 * volt, 0])
    matrix = np.array([[0, 2], [-1, -1]])
    starts = np.array([[1, 0], [-0.3, 1], [0, 0]])

    def field(x):
        return ((x - rest) / unit) @ matrix.T * unit / second

    exact = np.stack([starts @ expm(matrix * t).T for t in TIMES], axis=1)
    rig = rig_for(field, radius=unit, equilibrium=rest)
    assert np.abs((rig.sample(rest + starts * unit, TIMES * second, 60) - rest) / unit - exact).max() < 1e-9
    requests = {**dict(zip("vi", (rest + starts * unit).T, strict=True)), "duration": [2.0 * second] * 3}
    without_box = trajcert.simulate(requests, simulator=field, dt=0.25 * second)["v", "i"].to_numpy()
    assert np.abs((without_box - rest) / unit - exact.reshape(-1, 2)).max() < 1e-9


def test_a_failing_row_is_nan_and_leaves_the_others_alone(monkeypatch):
    monkeypatch.setattr("trajcert.adapters.simulators.integrator.STEPS", 1500)

    def field(state):
        x, kind = state.T  # the second state picks the first one's dynamics
        slope = torch.where(kind == 1, x**2, -x)
        slope = torch.where(kind == 2, -1 + 0 * x.sqrt(), slope)
        slope = torch.where(kind == 3, -1e9 * x, slope)
        return torch.stack([torch.where(kind == 4, torch.inf, slope), 0 * x], dim=1)

    rig = rig_for(field)
    starts = np.column_stack([np.full(5, 0.9), np.arange(5)])
    x = rig.sample(starts, TIMES, 60)
    assert np.isfinite(x).all(axis=2).sum(axis=1).tolist() == [9, 5, 4, 1, 1]
    assert np.isnan(x[~np.isfinite(x).all(axis=2)]).all()
    assert x[1, :5, 0] == pytest.approx(0.9 / (1 - 0.9 * TIMES[:5]), rel=1e-7)
    assert x[0] == pytest.approx(rig.sample(starts[:1], TIMES, 60)[0], rel=1e-13)
    rig.record(starts, np.full(5, 2.0), 0.25, 60)
    assert rig.saved.durations.tolist() == [2, 1, 0.75]


def test_a_kink_is_crossed_accurately(tmp_path):
    (tmp_path / "s.toml").write_text('states = ["x"]\ndynamics = ["-clip(x, -0.5, 0.5)"]')
    x = rig_for(system=tmp_path / "s.toml", radius=1).sample(np.array([[0.9]]), TIMES, 60)
    exact = np.where(TIMES < 0.8, 0.9 - TIMES / 2, 0.5 * np.exp(0.8 - TIMES))
    assert np.abs(x[0, :, 0] - exact).max() < 1e-7


def test_a_big_batch_shares_its_evaluations():
    calls = []
    rig = rig_for(lambda x: calls.append(len(x)) or -x)
    starts, times = np.random.default_rng(0).uniform(-1, 1, (20_000, 2)), np.linspace(0, 1, 50)
    assert np.abs(rig.sample(starts, times, 60) - decay(starts, times)).max() < 1e-9
    assert len(calls) < 1500


def test_what_time_did_not_allow_is_nan():
    x = rig_for(system=SERVO).sample(STARTS, TIMES, 0)
    assert np.array_equal(x[:, 0], STARTS)
    assert np.isnan(x[:, 1:]).all()


def test_a_module_runs_in_float64_and_is_left_as_it_was():
    torch.manual_seed(0)
    layers = [torch.nn.Linear(2, 4), torch.nn.BatchNorm1d(4), torch.nn.Tanh(), torch.nn.Linear(4, 2)]
    module = torch.nn.Sequential(*layers)
    before = copy.deepcopy(module)
    x = rig_for(module).sample(STARTS, TIMES, 60)
    assert module.training
    torch.testing.assert_close(module.state_dict(), before.state_dict(), rtol=0, atol=0)
    twin = before.double().eval().requires_grad_(False)
    exact = solve_ivp(
        lambda _, y: twin(torch.tensor(y[None]))[0], (0, 2), STARTS[0], t_eval=TIMES, rtol=1e-11, atol=1e-12
    )
    assert np.abs(x[0] - exact.y.T).max() < 1e-8


def test_nothing_is_made_on_the_default_device():
    # A process of its own, since torchode makes tensors when it is imported.
    script = f"""
import torch, trajcert
module = torch.nn.Linear(2, 2)
torch.set_default_device("meta")
in_numpy = lambda t, x: -x.copy()
for source in ({{"system": {str(SERVO)!r}}}, {{"simulator": module}}, {{"simulator": in_numpy}}):
    print(trajcert.simulate(box=[(-1, 1)] * 2, runs=2, duration=1, dt=0.5, device="cpu", **source).height)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["6"] * 3, done.stderr


@pytest.mark.parametrize(
    "field",
    [
        lambda x: -np.sin(np.arcsin(x / 2)) * 2,
        lambda x: x.neg_(),
        lambda t, x: torch.neg(x),
        lambda x: np.negative(x, out=x),
    ],
)
def test_fields_in_either_library(field):
    assert np.abs(rig_for(field).sample(STARTS, TIMES, 60) - decay(STARTS, TIMES)).max() < 1e-9


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda x: np.array([x[1], -x[0]]), r"shape \(2, 2\) for the shape \(3, 2\)"),
        (lambda x: -x.float(), "float32"),
        (lambda x: x.mean(0) - x, "each row by itself"),
        (lambda x: torch.randn_like(x) - x, "deterministic"),
        (lambda x: 1 / 0, r"ZeroDivisionError.*test_integrator.py, line \d+"),
        (lambda x, gain: -gain * x, r"takes \(x, gain\)"),
        (torch.nn.Tanh, "is a class"),
    ],
)
def test_a_field_that_breaks_the_contract_is_refused(field, message):
    with pytest.raises(InputError, match=message):
        rig_for(field)
