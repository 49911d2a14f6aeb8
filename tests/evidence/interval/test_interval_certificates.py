"""Certificates from equations, attacked with the true system."""

import numpy as np
import pytest
from attack import attack, distance, solve
from formulas import system_file, true_field

import trajcert

PENDULUM = ("y", "-2*sin(x) - y")
SPIRAL = ("2*y", "-x - y")  # the rate of both is 0.5
THREE = ("-x + 0.3*y*z", "0.5*x - y - 0.3*x*x", "0.5*y - z + 0.2*sin(x*y)")
FOUR = ("-x + 0.3*y", "-y + 0.2*z*w", "-z + 0.4*tanh(w)", "-w + 0.4*x*x")


def greatest_certified(certificate):
    """Of the first state."""
    cells = certificate.cells.filter(status="certified")
    center, half = (np.array(cells[name].to_list())[:, 0] for name in ("center", "half_width"))
    return (center + half).max()


@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        (("-x + 0.8*x*x",), {}),
        *((PENDULUM, {"norm": norm, "alpha": 0.25, "tau": 6}) for norm in ("auto", "1", "2", "inf")),
        (PENDULUM, {"weights": [[1, 0.3], [0, 0.7]], "norm": "inf", "alpha": 0.2, "tau": 6}),
        (("y", "-clip(3*x + 2*y, -1, 1) - 0.2*abs(y)*y"), {"alpha": 0.2, "tau": 6}),
        (THREE, {"norm": "1", "alpha": 0.3, "tau": 4, "eps": 0.1}),
        (FOUR, {"norm": "2", "alpha": 0.3, "tau": 3, "eps": 0.1}),
    ],
)
def test_a_certified_box_withstands_attack(tmp_path, formulas, options):
    certificate = trajcert.certify(system=system_file(tmp_path, *formulas), radius=0.8, **options)
    assert (certificate.verdict, certificate.evidence) == ("certified", "interval")
    assert attack(certificate, true_field(*formulas), count=20 if "clip" in formulas[-1] else 100) == {}


def test_a_region_withstands_attack(tmp_path):
    formulas = ("-y", "x - (1 - x*x)*y")
    system = system_file(tmp_path, *formulas)
    certificate = trajcert.roa(system=system, radius=[2.5, 3.5], alpha=0.1, tau=8, eps=0.1, gap=0.5)
    assert 0.25 < certificate.coverage < 0.393  # the limit cycle encloses 39.2% of the box
    assert attack(certificate, true_field(*formulas), count=150) == {}


def test_an_inexact_equilibrium_withstands_attack(tmp_path):
    system = system_file(tmp_path, *PENDULUM)
    certificate = trajcert.certify(system=system, radius=0.5, equilibrium=[0.005, 0], eps=0.05, tau=6)
    assert certificate.verdict == "certified"
    assert attack(certificate, true_field(*PENDULUM), count=100) == {}


@pytest.mark.parametrize(("formulas", "norm", "rate"), [(SPIRAL, "auto", 0.5), (("-3*x",), "2", 3)])
def test_the_best_rate_is_near_the_true_one_and_not_above(tmp_path, formulas, norm, rate):
    certificate = trajcert.certify(system=system_file(tmp_path, *formulas), radius=1, norm=norm)
    assert certificate.verdict == "certified"
    assert 0.85 * rate < certificate.alpha <= rate


def test_a_rate_above_the_true_one_is_refuted_by_a_true_run(tmp_path):
    system = system_file(tmp_path, *SPIRAL)
    certificate = trajcert.certify(system=system, radius=1, norm=2, eps=1e-3, alpha=0.7, tau=3)
    assert certificate.verdict == "refuted"
    run = certificate.refutation
    start, times = np.array([run["state"]]), np.linspace(run["from_time"], run["to_time"], 500)
    sizes = distance(certificate, solve(true_field(*SPIRAL), start, times[-1])(times))[:, 0]
    assert times[-1] - times[0] >= 3 - 1e-9
    assert (np.exp(0.7 * times) * sizes > distance(certificate, start)).all()


@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        (("0.02 - x + 20*x**2",), {}),  # contracts near 0, yet drifts through the eps-ball
        (("y", "-x"), {"norm": "2"}),
        (("-x + 2*x*clip(1e18*(x + 5), -1, 1)",), {}),  # x′ = x, unless the saturation is lost to rounding
    ],
)
def test_nothing_is_certified_of_a_system_that_does_not_settle(tmp_path, formulas, options):
    system = system_file(tmp_path, *formulas)
    certificate = trajcert.certify(system=system, radius=1, eps=0.01, alpha=0, tau=3, time_limit=2, **options)
    assert certificate.verdict != "certified"
    assert certificate.coverage == 0


@pytest.mark.parametrize(
    ("formula", "edge"),
    [("-x + x*x", 1.0), ("-x*sqrt(0.8 - x)", 0.8), ("-x*(1 + 1e-6*sin(1/(x - 0.6)))", 0.6)],
    ids=["blow-up", "undefined beyond", "undefined point"],
)
def test_a_region_ends_where_solutions_do(tmp_path, formula, edge):
    options = {"system": system_file(tmp_path, formula), "radius": 2, "alpha": 0.1, "tau": 6}
    # Runs from beyond an isolated point look fine, so the search would halve their cells for a minute.
    options["time_limit"] = 2
    assert trajcert.certify(**options).verdict != "certified"
    assert 0.5 * edge < greatest_certified(trajcert.roa(**options)) < edge


def test_equations_undefined_at_the_equilibrium_are_refused(tmp_path):
    with pytest.raises(trajcert.InputError, match="undefined at the equilibrium"):
        trajcert.certify(system=system_file(tmp_path, "-sqrt(x)"), radius=1)


def test_rollouts_grow_no_faster_than_the_log_of_one_over_eps(tmp_path):
    # In the plain 2-norm the spiral has no contracting ball, so every cell needs a witness.
    options = {"system": system_file(tmp_path, *SPIRAL), "radius": 1, "norm": 2, "alpha": 0.3, "tau": 5}
    found = [trajcert.certify(eps=eps, **options) for eps in (1e-2, 1e-4, 1e-6)]
    assert [certificate.verdict for certificate in found] == ["certified"] * 3
    first, second, third = (certificate.simulated for certificate in found)
    assert 0 < third - second <= 1.25 * (second - first)
    assert third <= 4 * first


def test_a_point_that_is_no_equilibrium_is_refused_with_the_true_one(tmp_path):
    (path := tmp_path / "shifted.toml").write_text('states = ["x", "v"]\ndynamics = ["v", "1 - x - v"]')
    with pytest.raises(trajcert.InputError, match="--equilibrium 1,0"):
        trajcert.certify(system=path, radius=2)
    assert trajcert.certify(system=path, radius=2, equilibrium=[1.001, 0], alpha=0.1).verdict == "certified"


@pytest.mark.parametrize("options", [{"radius": 1, "weights": [1e-90]}, {"radius": 1e-160}])
def test_distances_whose_powers_would_underflow_are_refused(tmp_path, options):
    with pytest.raises(trajcert.InputError, match="change the units"):
        trajcert.certify(system=system_file(tmp_path, "-x"), **options)
