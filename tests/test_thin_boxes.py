"""Boxes with sides of no width, under every kind of evidence that has tubes."""

import json

import numpy as np
import polars as pl
import pytest
from attack import attack
from free_runs import log_of, simulate

import trajcert

RELEASES = [(-1.5, 1.5), (0, 0)]


def pendulum(x):
    return np.c_[x[:, 1], -2 * np.sin(x[:, 0]) - x[:, 1]]


def system(folder, *dynamics):
    states = ["x", "v", "a", "b", "c", "d"][: len(dynamics)]
    (path := folder / "system.toml").write_text(
        f"states = {json.dumps(states)}\ndynamics = {json.dumps(dynamics)}"
    )
    return path


def along(low, high):
    return np.c_[np.linspace(low, high, 2001), np.zeros(2001)]


def test_equations_certify_a_thin_box(tmp_path):
    path = system(tmp_path, "v", "-2*sin(x) - v")
    trajcert.certify(system=path, box=RELEASES, alpha=0.2, out=tmp_path / "out")
    result = trajcert.load(tmp_path / "out")
    assert (result.verdict, result.coverage) == ("certified", 1)
    assert np.c_[result.low, result.high] == pytest.approx(np.array(RELEASES), abs=1e-12)
    assert json.loads((tmp_path / "out/certificate.json").read_text())["format"] == 2
    starts = along(-1.5, 1.5)
    assert result.contains(starts).all()
    assert attack(result, pendulum, 100) == {}
    assert trajcert.check(tmp_path / "out").faults == ()
    # The ranges are those of these starts, and not of the cells around them.
    furthest = np.abs(simulate(pendulum, starts[::100], 5)[..., 0]).max()
    assert furthest <= result.settling[0]["high"] <= 1.2 * furthest


def test_coverage_is_measured_along_the_thin_box(tmp_path):
    """Only starts below x = 1 settle, which is three quarters of the box."""
    path = system(tmp_path, "-x + x^2", "x - v")
    result = trajcert.roa(system=path, box=[(-2, 2), (0, 0)], alpha=0.1, gap=0.3, out=tmp_path / "out")
    assert 0.68 < result.coverage < 0.75
    assert result.contains(along(-2, 2)).mean() == pytest.approx(result.coverage, abs=0.002)
    assert trajcert.check(tmp_path / "out").faults == ()


def test_only_the_starts_in_the_thin_box_count(tmp_path):
    """Runs with v above 1 diverge, but those from the box never get there."""
    path = system(tmp_path, "-x", "-v + v^2 + 0.1*x")
    assert (
        trajcert.certify(system=path, box=[(-1, 1), (0.99, 0.99)], alpha=0.1, gap=0.5).verdict != "certified"
    )
    assert trajcert.certify(system=path, box=[(-1, 1), (0.8, 0.8)], alpha=0.1).verdict == "certified"


def test_the_audit_refuses_a_thin_box_that_is_moved_off_its_cells(tmp_path):
    trajcert.roa(
        system=system(tmp_path, "-x + x^2", "x - v"), box=[(-0.5, 0.5), (0, 0)], alpha=0.1, out=tmp_path
    )
    document = json.loads((path := tmp_path / "certificate.json").read_text())
    document["box"]["low"][1] = document["box"]["high"][1] = 0.01
    path.write_text(json.dumps(document))
    assert trajcert.check(tmp_path).faults


def test_six_states_cost_few_cells_when_five_are_fixed(tmp_path):
    chain = ("v", "-sin(x) - v + a/2", "b", "-2*sin(a) - b + sin(x)/2", "d", "-sin(c) - 2*d + a/2")
    result = trajcert.certify(system=system(tmp_path, *chain), box=[(-1.5, 1.5)] + [(0, 0)] * 5, alpha=0.05)
    assert result.verdict == "certified"
    assert len(result.cells) < 3000


def test_a_rig_that_can_only_let_go_is_asked_only_for_releases(tmp_path):
    rng, starts, logs = np.random.default_rng(0), np.array([[1.2, 0], [-0.7, 0], [0.4, 0], [-1.0, 0]]), []
    for _ in range(6):
        states = simulate(pendulum, starts, 12)
        logs.append(log_of(states + 0.001 * rng.standard_normal(states.shape)))
        result = trajcert.certify(
            logs, box=RELEASES, can_start=RELEASES, bounds="estimated", alpha=0.2, gap=0.5, out=tmp_path
        )
        if result.requests is None:
            break
        starts = result.requests.select("x", "v").to_numpy()
        assert (starts[:, 1] == 0).all()
        assert np.abs(starts).max() <= 1.5
    assert (result.verdict, result.evidence) == ("certified", "estimated")
    assert result.logged <= 20
    assert result.contains(along(-1.5, 1.5)).all()
    assert attack(result, pendulum, 100) == {}
    assert trajcert.check(tmp_path, inputs=logs).faults == ()


def test_a_given_bound_certifies_a_thin_box_from_a_simulator():
    def field(x):
        return x @ np.array([[-1.0, -0.5], [0.5, -1.0]])

    result = trajcert.certify(
        simulator=field, box=[(-1, 1), (0, 0)], equilibrium=[0, 0], lipschitz=-0.9, norm=2, alpha=0.5
    )
    assert (result.verdict, result.evidence) == ("certified", "given")
    assert result.contains(along(-1, 1)).all()
    assert result.cells.filter(pl.col("half_width").arr.min() < 1e-6).height


@pytest.mark.parametrize("task", [trajcert.certify, trajcert.roa])
def test_a_thin_box_none_of_whose_starts_settle_gets_no_claim(tmp_path, task):
    result = task(system=system(tmp_path, "-x", "-v + v**3"), box=[(-1, 1), (1.5, 1.5)], alpha=0.1, gap=0.5)
    assert (result.verdict, result.alpha) == ("inconclusive", None)


def test_a_run_from_just_beside_a_thin_box_does_not_refute_it(tmp_path):
    """y = 0 repels, but a run that starts there stays there."""
    (path := tmp_path / "map.toml").write_text(
        'states = ["x", "y", "z", "w"]\nperiod = 1\n'
        'next = ["0.5*x + 2*z", "tanh(y*(0.5 + 10000*x**2 + 3*y**2))", "0.5*z", "0.5*w"]\n'
    )
    box = [(-0.1, 0.1), (0, 0), (-0.1, 0.1), (-0.1, 0.1)]
    assert trajcert.certify(system=path, box=box, alpha=0.1, norm="2", max_rollouts=3000).verdict != "refuted"
