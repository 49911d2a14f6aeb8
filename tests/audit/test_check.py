"""An audit passes what was certified, and rejects every way of claiming more."""

import json
import shutil

import numpy as np
import polars as pl
import pytest
from halving import bisect
from random_systems import grid_starts, log_of, random_system

import trajcert
from trajcert.commands.app import main
from trajcert.core.boxes import BoxIndex, tile_their_hull

SYSTEM = random_system(1)
CLAIM = {"radius": 1, "eps": 0.15, "alpha": 0.25, "tau": 4}
EQUATIONS = {
    "vanderpol": 'states = ["x", "v"]\ndynamics = ["-v", "x - (1 - x**2)*v"]',
    "spiral": 'states = ["x", "v"]\ndynamics = ["2*v", "-x - v"]',
}
SPIRAL = {"radius": 1, "eps": 0.1, "norm": 2, "tau": 2.2}
CASES = {
    "logs": ("certify", "log.parquet", CLAIM),
    "given logs": ("roa", "log.parquet", CLAIM | {"alpha": 0.05, "eps": 0.3, "norm": 2, "lipschitz": 0.1}),
    "region": (
        "roa",
        None,
        {"system": "vanderpol", "radius": 3, "eps": 0.05, "alpha": 0.1, "tau": 8, "gap": 0.4},
    ),
    "best rate": ("certify", None, {"system": "spiral"} | SPIRAL),
    "simulated": ("certify", None, {"system": "spiral", "bounds": "estimated", "alpha": 0.2} | SPIRAL),
    "given": ("certify", None, {"system": "spiral", "lipschitz": 0.21, "alpha": 0.2} | SPIRAL),
    "paper": ("certify", None, {"system": "spiral", "method": "paper", "alpha": 0.2} | SPIRAL),
    "refuted": ("certify", None, {"system": "spiral", "alpha": 0.9} | SPIRAL),
    "refuted logs": ("certify", "log.parquet", CLAIM | {"alpha": 1.5, "tau": 2}),
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    home = tmp_path_factory.mktemp("made")
    pl.DataFrame(log_of(SYSTEM, grid_starts(2, 9), noise=0.001)).write_parquet(home / "log.parquet")
    for name, text in EQUATIONS.items():
        (home / name).write_text(text)

    def make(case):
        task, log, options = CASES[case]
        if not (home / "out" / case).exists():
            system = {"system": home / options["system"]} if "system" in options else {}
            getattr(trajcert, task)(log and home / log, out=home / "out" / case, **options | system)
        return home / "out" / case

    return make


@pytest.fixture
def copy(made, tmp_path):
    return lambda case: shutil.copytree(made(case), tmp_path / "out")


def restate(folder, **changes):
    path = folder / "certificate.json"
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {name: change(document[name]) for name, change in changes.items()}))


def recell(folder, change):
    change(pl.read_parquet((folder / "cells.parquet").read_bytes())).write_parquet(folder / "cells.parquet")


def faults(folder, *logs, **options):
    return " ".join(trajcert.check(folder, *logs, **options).faults)


@pytest.mark.parametrize("case", CASES)
def test_what_was_certified_passes_even_after_a_move(copy, case):
    folder = copy(case)
    result = trajcert.load(folder)
    assert result.verdict == "refuted" if "refuted" in case else result.coverage > 0.1
    assert faults(folder) == ""


@pytest.mark.parametrize("case", ["logs", "best rate", "paper"])
def test_a_raised_rate_is_rejected_even_if_the_cells_agree(copy, case):
    folder = copy(case)
    restate(folder, alpha=lambda _: 0.6)
    recell(folder, lambda cells: cells.with_columns(alpha=pl.lit(9.0)))
    assert "no decay" in faults(folder)


@pytest.mark.parametrize("case", ["logs", "region"])
@pytest.mark.parametrize("figure", ["overshoot", "precision"])
def test_a_lowered_bound_is_rejected(copy, case, figure):
    folder = copy(case)
    restate(folder, **{figure: lambda value: 0.98 * value})
    assert f"exceed the {figure}" in faults(folder)


def test_a_removed_cell_is_rejected_however_small(copy):
    folder = copy("region")
    recell(folder, lambda cells: cells.sort(pl.col("half_width").list.sum()).slice(1))
    assert "do not tile" in faults(folder)


def test_cells_that_decay_once_but_land_outside_are_rejected(copy):
    folder = copy("region")
    recell(folder, lambda cells: cells.with_columns(pl.col("status").replace("stranded", "certified")))
    cells = trajcert.load(folder).cells.filter(pl.col("status") != "failed")
    restate(folder, coverage=lambda _: cells["half_width"].to_numpy().prod(axis=1).sum() / 9)
    assert "do not land" in faults(folder)


def test_an_upgraded_verdict_and_a_false_refutation_are_rejected(made, copy, tmp_path):
    folder = copy("region")
    restate(folder, task=lambda _: "certify")
    assert "whole box" in faults(folder)
    refuted = shutil.copytree(made("refuted"), tmp_path / "refuted")
    restate(refuted, settings=lambda settings: settings | {"alpha": 0.1})
    assert "does not refute" in faults(refuted)


@pytest.mark.parametrize(
    ("case", "changes", "fault"),
    [
        ("logs", {"evidence": lambda _: "interval"}, "it is estimated"),
        ("best rate", {"states": lambda states: states[::-1]}, "other states"),
        ("given", {"calibration": lambda record: record | {"lipschitz": -30}}, "another Lipschitz bound"),
        ("given logs", {"assumptions": lambda sentences: sentences[:1]}, "another Lipschitz bound"),
    ],
)
def test_a_label_that_the_evidence_does_not_bear_out_is_rejected(copy, case, changes, fault):
    folder = copy(case)
    restate(folder, **changes)
    assert fault in faults(folder)


def test_a_box_cannot_grow_into_uncertified_cells(tmp_path):
    (tmp_path / "cubic.toml").write_text('states = ["x"]\ndynamics = ["x**3 - x"]')
    trajcert.certify(system=tmp_path / "cubic.toml", radius=0.5, out=tmp_path)
    restate(tmp_path, box=lambda _: {"low": [-5], "high": [5]})
    wide = pl.DataFrame({"center": [[-5.25], [5.25]], "half_width": [[4.75]] * 2, "status": ["failed"] * 2})
    recell(tmp_path, lambda cells: pl.concat([cells, wide], how="diagonal_relaxed"))
    assert "across its side" in faults(tmp_path)


def test_a_brief_excursion_in_a_dense_log_breaks_the_claim(tmp_path):
    (tmp_path / "lag.toml").write_text('states = ["x"]\ndynamics = ["-x"]')
    trajcert.certify(system=tmp_path / "lag.toml", radius=1, alpha=0.5, out=tmp_path)
    t = np.arange(0, 6, 0.001)
    runs = np.linspace(0.5, 0.9, 8)[:, None] * np.exp(-t)
    assert faults(tmp_path, runs[..., None], dt=0.001, states="x") == ""
    runs[2] += 2 * np.exp(-(((t - 3.05) / 0.015) ** 2))
    assert "above the envelope at 3.0" in faults(tmp_path, runs[..., None], dt=0.001, states="x")


def test_logs_are_found_by_content_and_a_changed_one_is_rejected(made, copy, tmp_path):
    folder, log = copy("logs"), tmp_path / "elsewhere" / "log.parquet"
    restate(folder, inputs=lambda inputs: [inputs[0] | {"path": str(tmp_path / "gone" / "log.parquet")}])
    assert "not found" in faults(folder)
    log.parent.mkdir()
    shutil.copy(made("logs").parent.parent / "log.parquet", log)
    assert faults(folder, inputs=log.parent) == ""
    pl.read_parquet(log.read_bytes()).with_columns(pl.col("x0") * 1.001).write_parquet(log)
    assert "has changed" in faults(folder, inputs=log.parent)


def test_new_logs_are_a_regression_gate(made, tmp_path, capsys):
    starts = np.array([[0.9, 0.2], [-0.5, 0.8], [0.4, 0.4]])
    same = pl.DataFrame(log_of(SYSTEM, starts, noise=0.001, seed=5))
    slower = pl.DataFrame(log_of(random_system(1, rate=0.02), starts, noise=0.001)).filter(
        pl.col("rollout") == 1
    )
    assert trajcert.check(made("logs"), same).passed
    pl.concat([same.filter(pl.col("rollout") != 1), slower]).write_parquet(tmp_path / "new.parquet")
    with pytest.raises(SystemExit) as stop:
        main(["check", str(made("logs")), str(tmp_path / "new.parquet"), "--json"])
    assert stop.value.code == 4
    assert [name[-2:] for name in json.loads(capsys.readouterr().out)["breaking_runs"]] == ["#1"]
    assert "test nothing" in faults(made("logs"), same.with_columns(pl.col("x0") + 50))


def test_an_audit_runs_no_code_that_a_certificate_names(tmp_path):
    code = tmp_path / "plant.py"
    code.write_text("def field(x):\n    return -x\n")
    options = {
        "equilibrium": [0],
        "radius": 1,
        "eps": 0.1,
        "alpha": 0.5,
        "tau": 2,
        "norm": 2,
        "lipschitz": -1,
    }
    trajcert.certify(simulator=f"{code}:field", out=tmp_path / "out", **options)
    with pytest.raises(trajcert.InputError, match="--simulator"):
        trajcert.check(tmp_path / "out")
    assert faults(tmp_path / "out", simulator=f"{code}:field") == ""


def test_a_loaded_certificate_answers_for_states(made):
    result = trajcert.load(made("region"))
    inside, outside = [1.0, 0.5], [2.9, 2.9]
    distance = np.linalg.norm(result.weights @ inside)
    assert result.contains([inside, outside, [0, 0], [np.nan, 0]]).tolist() == [True, False, True, False]
    assert result.bound(inside, [0, 1e3]).tolist() == pytest.approx(
        [result.overshoot * distance, result.precision]
    )
    assert result.bound(outside, 1) == result.settling_time(outside) == np.inf
    assert result.bound(inside, result.settling_time(inside, within=0.3)) == pytest.approx(0.3)
    assert result.settling_time(inside, within=result.precision / 2) == np.inf
    assert result.settling_time([0, 0]) == 0
    points = np.random.default_rng(0).uniform(-3, 3, (20_000, 2))
    assert result.contains(points).mean() == pytest.approx(result.coverage, abs=0.01)


@pytest.mark.parametrize("states", [1, 2, 4])
def test_tilings_and_overlaps_are_told_exactly(states):
    rng, center, half = np.random.default_rng(states), np.full((1, states), 0.1), np.full((1, states), 0.7)
    for _ in range(12):
        chosen = (rng.random(len(center)) < 0.5) | (len(center) == 1)
        children = bisect(center[chosen], half[chosen], rng.uniform(0.5, 2, states))
        center, half = np.r_[center[~chosen], children[0]], np.r_[half[~chosen], children[1]]
    slack, inner = np.full(states, 1e-13), np.abs(center - 0.1).max(axis=1).argmin()
    assert tile_their_hull(center, half, slack)
    assert not tile_their_hull(np.delete(center, inner, 0), np.delete(half, inner, 0), slack)
    assert not tile_their_hull(np.r_[center, center[:1]], np.r_[half, half[:1]], slack)
    at, size = rng.uniform(-0.7, 0.9, (300, states)), rng.uniform(0, 0.05, (300, states))
    touches = (np.abs(at[:, None] - center[::3]) <= size[:, None] + half[::3]).all(axis=2).any(axis=1)
    assert (BoxIndex(center[::3], half[::3]).meets(at, size) == touches).all()
