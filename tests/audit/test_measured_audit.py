"""Certificates from measured returns: stored, audited, drawn and used as a gate."""

import json

import polars as pl
import pytest
from measured_logs import left, releases, ring, staircase

import trajcert

LOGS = {"steps": staircase, "ring": ring, "releases": lambda: releases([1, -0.5, 0.6, -0.8])}
SLOWER = {
    "steps": lambda: staircase(response=lambda t: left(t, pace=1.2)),
    "ring": lambda: ring(damping=0.008),
    "releases": lambda: releases([0.9], response=lambda t: left(t, pace=1.2)),
}


@pytest.fixture(scope="module", params=LOGS)
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    pl.DataFrame(LOGS[request.param]()).write_csv(folder / "log.csv")
    return request.param, folder / "out", trajcert.certify(folder / "log.csv", out=folder / "out")


def test_it_is_stored_whole_in_a_format_that_the_first_release_refuses(saved):
    _, folder, made = saved
    loaded = trajcert.load(folder)
    assert json.loads((folder / "certificate.json").read_text())["format"] == 2
    assert (loaded.settling, loaded.steps, loaded.observed) == (made.settling, made.steps, made.observed)
    assert list(loaded.figures()) == ["responses", "returns"]
    assert "could not be drawn" not in (folder / "report.html").read_text()


def test_it_passes_on_runs_of_the_same_system_and_fails_on_a_slower_one(saved):
    kind, folder, _ = saved
    assert trajcert.check(folder).passed
    assert trajcert.check(folder, LOGS[kind]()).passed
    audit = trajcert.check(folder, SLOWER[kind]())
    assert len(audit.breaking_runs) == 1
    assert "outside the band" in audit.faults[0]


@pytest.mark.parametrize(("key", "factor"), [("time", 0.9), ("band", 0.8), ("high", 0.99), ("alpha", 1.1)])
def test_an_overstated_figure_fails(saved, key, factor):
    path = saved[1] / "certificate.json"
    original = path.read_text()
    document = json.loads(original)
    (document if key == "alpha" else document["settling"][0])[key] *= factor
    path.write_text(json.dumps(document))
    try:
        assert not trajcert.check(saved[1]).passed
    finally:
        path.write_text(original)


def test_new_steps_outside_the_claim_test_nothing(tmp_path):
    trajcert.certify(staircase(), out=tmp_path)
    audit = trajcert.check(tmp_path, staircase([10, 20, 10]), inputs=staircase())
    assert "test nothing" in audit.faults[0]


def test_a_batch_takes_a_step_test(tmp_path):
    pl.DataFrame(staircase()).write_csv(tmp_path / "log.csv")
    job = '[[job]]\nname = "steps"\nlogs = "log.csv"\nsetpoint = "setpoint"\nband = 0.25\n'
    job += "radius = 5\nsweep.within = [1, 6]\n"
    (tmp_path / "jobs.toml").write_text(job)
    table = trajcert.batch(tmp_path / "jobs.toml", out=tmp_path / "out", workers=1)
    assert table["verdict"].to_list() == ["refuted", "certified"]
