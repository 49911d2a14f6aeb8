"""What the first release stored still opens, answers, passes its audit and resumes."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from make import CALLS

import trajcert

STORED = Path(__file__).with_name("format1")
ANSWERS = json.loads((STORED / "answers.json").read_text())


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "format1"))


@pytest.mark.parametrize("name", CALLS)
def test_a_certificate_answers_as_it_did(name):
    loaded, then = trajcert.load(STORED / name), ANSWERS[name]
    assert (loaded.verdict, len(loaded.cells)) == (then["verdict"], then["cells"])
    assert loaded.contains(then["points"]).tolist() == then["contains"]
    assert loaded.bound(then["points"], 1.5).clip(max=1e300) == pytest.approx(then["bound"], rel=1e-12)
    assert loaded.settling_time(then["points"]).clip(max=1e300) == pytest.approx(
        then["settling_time"], rel=1e-12
    )
    assert "could not be drawn" not in loaded._repr_html_()


@pytest.mark.parametrize("name", sorted(set(CALLS) - {"requests"}))
def test_a_certificate_passes_its_audit(name):
    assert trajcert.check(STORED / name, inputs=STORED).faults == ()


def test_the_audit_says_why_cells_beyond_the_logs_no_longer_count():
    (fault,) = trajcert.check(STORED / "requests", inputs=STORED).faults
    assert "6 of 20 certified cells lie beyond the logs" in fault


def test_requests_can_still_be_served():
    asked = trajcert.load(STORED / "requests").requests
    log = trajcert.simulate(STORED / "requests/requests.csv", system=STORED / "decay.toml")
    assert np.allclose(log.filter(t=0)["x"], asked["x"])


def test_saved_rollouts_are_resumed(copy):
    saved = sorted(Path("simulated/rollouts").rglob("*.parquet"))
    again = trajcert.certify(out="simulated", **CALLS["simulated"])
    assert again.verdict == "certified"
    assert saved
    assert {path.resolve() for path in saved} <= {Path(item["path"]) for item in again.inputs}


def test_a_batch_is_taken_up_again(copy):
    before = pl.read_parquet("batch/summary.parquet")
    assert trajcert.load(Path("batch") / before["folder"][0]).verdict == "certified"
    after = trajcert.batch("jobs.toml", out="batch", workers=1)
    assert after.select("job", "verdict", "folder").equals(before.select("job", "verdict", "folder"))
    assert set(before.columns) <= set(after.columns)


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("trajcert", "Audit Certificate InputError LocalBounds Simulator TrajcertError"),
        ("trajcert", "batch certify check estimate inspect load roa simulate"),
        ("trajcert.theory", "Complexity converse_horizon excursion overshoot precision sample_complexity"),
        ("trajcert.errors", "InputError TrajcertError"),
        ("trajcert.commands", "main"),
    ],
)
def test_the_released_names_import(module, names):
    assert all(callable(getattr(importlib.import_module(module), name)) for name in names.split())
