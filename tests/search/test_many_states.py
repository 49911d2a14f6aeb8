"""Certificates of four states and more, from equations."""

import json
import math

import numpy as np
import pytest
from attack import attack
from ball_systems import system_file as numbered_file
from formulas import system_file, true_field
from scipy.linalg import expm

import trajcert
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.proof.shares import ball_share
from trajcert.search import tuning

# The basin is x < 1, which no ball around the origin fills.
ONE_SIDED = ("-x + x*x", "x - y", "y - z + w", "-z - w")


@pytest.fixture(scope="module", autouse=True)
def _brief_tuning():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "_TUNING_STEPS", 60)
        yield


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    folder = tmp_path_factory.mktemp("region")
    system = system_file(folder, *ONE_SIDED)
    return folder / "out", trajcert.roa(system=system, radius=2, alpha=0.2, gap=0.3, out=folder / "out")


def test_cells_add_to_the_ball_and_split_only_where_the_system_bends(region):
    _, certificate = region
    assert 0.3 < certificate.ball_coverage + 0.1 < certificate.coverage < 0.75
    half = np.array(certificate.cells.filter(status="certified")["half_width"].to_list())
    assert half[:, 0].min() < 1
    assert (half[:, 3] == 2).all()
    assert attack(certificate, true_field(*ONE_SIDED), count=100) == {}


def test_the_stored_ball_counts_in_contains_and_in_the_coverage(region):
    out, certificate = region
    loaded, points = trajcert.load(out), np.random.default_rng(1).uniform(-2, 2, (20_000, 4))
    assert json.loads((out / "certificate.json").read_text())["format"] == 2
    in_ball = np.linalg.norm(points @ loaded.weights.T, axis=1) <= certificate.ball_radius
    inside = loaded.contains(points)
    assert inside[in_ball].all()
    assert (inside.mean(), in_ball.mean()) == pytest.approx(
        (loaded.coverage, loaded.ball_coverage), abs=0.012
    )
    assert trajcert.check(out).faults == ()


def test_an_audit_refuses_a_ball_that_was_enlarged(tmp_path):
    out = tmp_path / "out"
    system = system_file(tmp_path, *ONE_SIDED)
    certificate = trajcert.certify(system=system, radius=0.1, alpha=0.2, out=out)
    assert (certificate.verdict, certificate.ball_coverage) == ("certified", 1)
    assert trajcert.check(out).faults == ()
    document = json.loads((out / "certificate.json").read_text())
    document["ball_radius"] = 1.01 * float(np.linalg.norm(certificate.weights @ [1, 1, 0.5, -0.5]))
    (out / "certificate.json").write_text(json.dumps(document))
    assert any("shown to fall" in fault for fault in trajcert.check(out).faults)


def linear_file(folder, matrix):
    rows = [" ".join(f"{factor:+g}*x{k}" for k, factor in enumerate(row) if factor) for row in matrix]
    return numbered_file(folder, rows)


# Six oscillators that decay at 0.5, and whose 2-norm rises for a while.
OSCILLATORS = np.kron(np.eye(6), [[-0.5, 4.0], [-1.0, -0.5]])


def test_a_linear_system_of_twelve_states_needs_no_cell(tmp_path):
    certificate = trajcert.certify(system=linear_file(tmp_path, OSCILLATORS), radius=1)
    assert (certificate.verdict, len(certificate.cells), certificate.overshoot) == ("certified", 1, 1)
    assert 0.47 < certificate.alpha < 0.5


def test_without_a_ball_a_linear_system_still_needs_few_cells(tmp_path):
    certificate = trajcert.certify(
        system=linear_file(tmp_path, OSCILLATORS), radius=1, norm="2", alpha=0.3, max_rollouts=2000
    )
    true = max(math.exp(0.3 * t) * np.linalg.norm(expm(OSCILLATORS * t), 2) for t in np.linspace(0, 2, 200))
    assert (certificate.verdict, certificate.ball_radius) == ("certified", None)
    assert len(certificate.cells) <= 8
    assert true <= certificate.overshoot < 6 * true


def test_a_corner_that_settles_elsewhere_refutes_the_box(tmp_path):
    formulas = ("-x*(x - 0.9)*(x - 1.2)", *ONE_SIDED[1:])
    certificate = trajcert.certify(
        system=system_file(tmp_path, *formulas), radius=1, alpha=0.2, tau=8, max_rollouts=3000
    )
    assert certificate.verdict == "refuted"
    assert certificate.refutation["state"][0] > 0.7


def test_with_no_time_at_all_the_linearisation_still_gives_a_region(tmp_path):
    certificate = trajcert.roa(system=system_file(tmp_path, *ONE_SIDED), radius=2, alpha=0.2, time_limit=1e-3)
    assert certificate.verdict == "certified"
    assert certificate.ball_radius > certificate.eps
    assert "time limit" in certificate.reason


@pytest.mark.parametrize(("radius", "share"), [(0.1, math.pi / 400), (1.2, 0.9509), (2, 1)])
def test_the_share_of_a_square_in_a_disc(radius, share):
    ones = np.ones(2)
    problem = Problem(Frame(0 * ones, ones, -ones, ones), Norm(np.eye(2), 2.0), 0.01, 1.0, 0.0)
    assert ball_share(problem, radius) == pytest.approx(share, rel=3e-3)
