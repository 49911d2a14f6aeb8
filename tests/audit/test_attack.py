"""The attack: its runs against closed forms, and the faults that only it can see."""

import json
import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from formulas import CPU, equations_of, random_tree, system_file
from scipy.linalg import expm

import trajcert
from trajcert.adapters.simulators.equation_field import equation_field
from trajcert.audit.attack.formulas import evaluator
from trajcert.audit.attack.integration import Integrator
from trajcert.audit.attack.logs import logged_breaches
from trajcert.audit.attack.promises import Promises
from trajcert.audit.attack.search import QUICK, THOROUGH, attack
from trajcert.audit.attack.starts import Starts
from trajcert.core.equations import Apply, Equations, Layer, Neuron, State
from trajcert.core.inputs import Inputs
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.engine import by_tubes
from trajcert.evidence.interval.field import IntervalField

# Runs from above stop for good at a narrow bump.
BUMP = "-x + 1.5*x*exp(-((x - 0.6137)/0.004)**2)"


def claim(states=2, cells=None, **changes):
    """That |x| falls like exp(-t / 2) from the box ±1, unless changed. Cells are pairs of centre and half."""
    ones = np.ones(states)
    center, half = zip(*(cells or [(0 * ones, ones)]), strict=True)
    table = {"center": np.array(center, float), "half_width": np.array(half, float)}
    fields = {
        "task": "certify",
        "verdict": "certified",
        "reason": "",
        "evidence": "interval",
        "assumptions": (),
        "states": tuple(f"x{k}" for k in range(states)),
        "equilibrium": 0 * ones,
        "p": 2.0,
        "weights": np.eye(states),
        "low": -ones,
        "high": ones,
        "alpha": 0.5,
        "tau": 3.0,
        "eps": 0.01,
        "overshoot": 1.0,
        "precision": 0.01,
        "coverage": 1.0,
        "logged": 0,
        "simulated": 0,
        "cells": pl.DataFrame(table).with_columns(status=pl.lit("certified"), alpha=pl.lit(1.0)),
    }
    return trajcert.Certificate(**fields | changes)


def linear(matrix):
    rows = Layer(
        tuple(map(State, range(len(matrix[0])))), np.array(matrix, float), np.zeros(len(matrix)), "identity"
    )
    return Equations(
        tuple(f"x{k}" for k in range(len(matrix))), tuple(Neuron(rows, k) for k in range(len(matrix))), None
    )


def breach(certificate, equations, effort=QUICK):
    result = attack(certificate, Inputs(Settings(), equations=equations), effort)
    assert result.tested
    return result.breach or ""


def settling(time, band=0.05, reach=1.0):
    entry = {"rest": 0.0, "band": band, "time": time, "low": -reach, "high": reach}
    return tuple({"signal": f"x{k}"} | entry for k in range(2))


def test_formulas_agree_with_torch():
    rng = np.random.default_rng(0)
    for _ in range(40):
        hidden = Layer(
            (State(0), 0.5, State(1)),
            rng.normal(size=(3, 3)),
            rng.normal(size=3),
            rng.choice(["relu", "tanh"]),
        )
        equations = equations_of(random_tree(rng, 2, 3), Apply("mul", (Neuron(hidden, 2), State(0))))
        x = rng.uniform(-1, 1, (20, 2))
        with np.errstate(all="ignore"):
            found = evaluator(equations.dynamics, 2)(x.T).T
        np.testing.assert_allclose(found, equation_field(equations, CPU)(torch.tensor(x)), 1e-9, 1e-12)


def test_a_stiff_system_of_twelve_states_is_followed_to_the_end():
    rng = np.random.default_rng(1)
    turn = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    matrix, starts = -turn * np.geomspace(0.6, 1e6, 12) @ turn.T, rng.uniform(-1, 1, (8, 12))
    runs = Integrator(linear(matrix), Promises(claim(12)), QUICK.evaluations).runs(starts, 5.0, math.inf)
    assert runs[0].t[-1] == 5
    np.testing.assert_allclose([run.x[-1] for run in runs], starts @ expm(5 * matrix).T, atol=1e-6)
    assert not breach(claim(12), linear(matrix))
    assert "above the envelope" in breach(claim(12, alpha=0.9, tau=10.0), linear(matrix))


@pytest.mark.parametrize("pace", [1, 1e5])
def test_a_held_law_follows_its_closed_form(pace):
    # x' = pace (u - x), with u = -0.5 x held for 0.2 s.
    equations = replace(linear([[-pace, pace]]), period=0.2, held=(Apply("mul", (-0.5, State(0))),))
    (run,) = Integrator(equations, Promises(claim(1)), 10**5).runs(np.ones((1, 1)), 1.0, math.inf)
    periods, since = np.divmod(run.t + 1e-15, 0.2)
    exact = (1.5 * np.exp(-pace * 0.2) - 0.5) ** periods * (1.5 * np.exp(-pace * since) - 0.5)
    assert len(run.t) == 21
    np.testing.assert_allclose(run.x[:, 0], exact, atol=1e-5)


def test_a_map_is_held_to_its_rate():
    halving = replace(linear([[0, 0.5], [-0.5, 0]]), period=0.1)
    assert not breach(claim(alpha=6.9, tau=0.5, period=0.1), halving)
    assert "above the envelope" in breach(claim(alpha=7.0, tau=0.5, period=0.1), halving)


def test_times_and_ranges_are_held_for_starts_in_the_box_alone():
    decay, wider = linear(-np.eye(2)), [((0, 0), (3, 3))]
    assert not breach(claim(cells=wider, settling=settling(math.log(20) + 1e-4)), decay)
    assert "outside its band" in breach(claim(cells=wider, settling=settling(math.log(20) - 1e-3)), decay)
    assert "outside its range" in breach(claim(settling=settling(9)), linear([[-1, 5], [-5, -1]]))


@pytest.mark.parametrize("formula", ["-x + 2*x**3", "-x - sqrt(abs(x - 0.5) - 0.1) + sqrt(0.4)"])
def test_a_run_that_blows_up_or_is_undefined_breaks_the_claim(formula):
    assert "above the envelope" in breach(claim(1), equations_of(formula))


@pytest.mark.parametrize(
    "changes",
    [
        {"cells": [((0, 0), (0.5, 0.5)), ((0.3, 0.3), (0.7, 0.4)), ((1.2, -1), (0.1, 0.1))]},
        {
            "cells": [((0, 0), (1, 0)), ((0, 0), (0.3, 0.3))],
            "low": np.array([-1.0, 0]),
            "high": np.array([1.0, 0]),
        },
        {"cells": [((0.8, 0.8), (0.2, 0.2))], "ball_radius": 1.1, "weights": np.array([[1, 0.5], [0, 2]])},
        {"cells": claim().cells.clear(), "ball_radius": 0.9, "p": math.inf},
    ],
)
def test_every_start_is_certified(changes):
    cells = changes["cells"]
    certificate = claim(**changes) if isinstance(cells, list) else replace(claim(), **changes)
    starts = Starts(Promises(certificate), np.random.default_rng(0))
    first = starts.first(64)
    assert certificate.contains(np.r_[first, starts.near(first, 0.5)]).all()
    assert np.abs(first).max() > 0.89


def test_the_search_finds_a_worst_start_that_the_first_runs_miss():
    # The state grows, for a moment, only where it points nearly along `way`.
    way = np.random.default_rng(2).normal(size=6)
    equations = linear(1.3 * np.outer(way, way) / (way @ way) - 1.75 * np.eye(6))
    certificate = claim(
        6, cells=[(np.zeros(6), np.full(6, 1e-3))], ball_radius=1.0, overshoot=1.17, tau=2.0, precision=0.2
    )
    assert not breach(certificate, equations, replace(THOROUGH, rounds=0))
    assert "above the envelope" in breach(replace(certificate, overshoot=1.15), equations, THOROUGH)


def test_logs_break_the_claim_only_beyond_their_noise():
    rng, t = np.random.default_rng(0), np.arange(0, 8, 0.02)
    x = np.array([0.9, 0.8, 3.0, 0.7])[:, None] * np.exp(-np.array([0.5, 0.4, 0.05, 0.5])[:, None] * t)
    x[3, 200] += 0.5  # a glitch
    x = (x + 0.002 * rng.normal(size=x.shape)).reshape(-1, 1)
    logs = Rollouts(
        ("x0",), np.tile(t, 4), x, np.arange(5) * len(t), ("as claimed", "slow", "outside", "glitch")
    )
    broken, tested = logged_breaches(claim(1), logs)
    assert (list(broken), tested) == (["slow"], 3)


@pytest.fixture
def faulty_tubes(monkeypatch):
    """Tubes that leave out what the tangent misses."""
    remainder = IntervalField.remainder
    monkeypatch.setattr(
        IntervalField,
        "remainder",
        lambda *given, **named: tuple(0 * part for part in remainder(*given, **named)),
    )


@pytest.mark.usefixtures("faulty_tubes")
def test_a_fault_in_the_tubes_passes_the_replay_but_not_the_attack(tmp_path, monkeypatch):
    monkeypatch.setattr(by_tubes, "challenged", lambda finding, _, simulated, *__: (finding, simulated))
    assert (
        trajcert.certify(system=system_file(tmp_path, BUMP), radius=1, alpha=0.2, out=tmp_path).verdict
        == "certified"
    )
    (fault,) = trajcert.check(tmp_path).faults
    assert fault.startswith("The claim fails on the equations")


@pytest.mark.usefixtures("faulty_tubes")
def test_a_broken_claim_is_withdrawn_before_it_is_written(tmp_path):
    result = trajcert.certify(system=system_file(tmp_path, BUMP), radius=1, alpha=0.2, out=tmp_path)
    written = json.loads((tmp_path / "certificate.json").read_text())
    assert (written["verdict"], written["coverage"], written["alpha"]) == ("inconclusive", 0, None)
    assert not written.get("settling")
    assert not result.contains([[0.0], [0.1], [1.0]]).any()
    assert "withdrawn" in result.reason
    assert trajcert.check(tmp_path).passed


def test_a_simulator_is_attacked_only_when_named_and_within_the_budget(tmp_path):
    code = tmp_path / "plant.py"
    code.write_text("def field(x):\n    return -x\ndef slower(x):\n    return -0.2 * x\n")
    options = {"equilibrium": [0], "radius": 1, "alpha": 0.5, "max_rollouts": 30}
    result = trajcert.certify(simulator=f"{code}:field", out=tmp_path / "out", **options)
    assert result.verdict == "certified"
    assert result.simulated <= 30
    assert "simulator" not in " ".join(trajcert.check(tmp_path / "out").confirmed)
    assert "of the simulator" in " ".join(
        trajcert.check(tmp_path / "out", simulator=f"{code}:field").confirmed
    )
    assert "fails on the simulator" in trajcert.check(tmp_path / "out", simulator=f"{code}:slower").faults[0]
