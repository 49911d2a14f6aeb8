"""`--exclude` leaves out the named runs, in a certificate and in its audit."""

import re

import numpy as np
import polars as pl
import pytest

import trajcert
from trajcert.adapters.logs import check_reading, read_logs

QUESTION = {"radius": 1, "equilibrium": 0, "alpha": 0.5, "eps": 0.1, "tau": 2, "bounds": "estimated"}


def write(path, starts, frozen=None):
    t = np.arange(0, 5, 0.05)
    x = np.outer(starts, np.exp(-t))
    if frozen is not None:
        x[frozen, 10:] = x[frozen, 10]
    x += 1e-4 * np.random.default_rng(0).standard_normal(x.shape)
    columns = {"run": np.repeat(np.arange(len(starts)), len(t)), "t": np.tile(t, len(starts)), "x": x.ravel()}
    pl.DataFrame(columns).write_csv(path)
    return path


@pytest.fixture
def logs(tmp_path):
    return [write(tmp_path / "a.csv", [1, 2, 3]), write(tmp_path / "b.csv", [4, 5])]


@pytest.mark.parametrize(
    ("exclude", "starts"),
    [
        ("a.csv#1", [1, 3, 4, 5]),
        ([2, "b.csv#0"], [1, 2, 5]),
        ("#2", [1, 2, 4, 5]),
        ("a.csv", [4, 5]),
        ([], [1, 2, 3, 4, 5]),
    ],
)
def test_the_named_runs_are_left_out(logs, exclude, starts):
    rollouts = read_logs(logs, check_reading({"exclude": exclude}))
    assert rollouts.x[rollouts.offsets[:-1], 0] == pytest.approx(starts, abs=1e-3)
    assert len(rollouts.names) == len(starts)


@pytest.mark.parametrize(
    ("exclude", "said"),
    [
        (0, "could mean any of"),
        ("a.csv#7", "which is no run"),
        (["a.csv", "b.csv"], "leaves no run"),
        ("", "Give the names"),
    ],
)
def test_a_name_that_is_not_clear_is_refused(logs, exclude, said):
    with pytest.raises(trajcert.InputError, match=said):
        read_logs(logs, check_reading({"exclude": exclude}))


def test_a_frozen_run_is_named_and_a_certificate_without_it_passes_its_audit(tmp_path):
    log = write(tmp_path / "rig.csv", np.linspace(-1.2, 1.2, 24), frozen=4)
    spoilt = trajcert.certify(log, **QUESTION)
    assert spoilt.verdict == "refuted"
    assert re.search(r"other runs show: rig.csv@\w+#4 from t = 0.5", spoilt.reason)

    result = trajcert.certify(log, exclude="rig.csv#4", out=tmp_path / "out", **QUESTION)
    assert (result.verdict, result.logged, result.settings["exclude"]) == ("certified", 23, ["rig.csv#4"])
    assert any("--exclude" in note and "#4" in note for note in result.reading)
    new = write(tmp_path / "new.csv", [0.9, -0.5, 0.7], frozen=2)
    assert [name[-2:] for name in trajcert.check(tmp_path / "out", new).breaking_runs] == ["#2"]
    assert trajcert.check(tmp_path / "out", new, exclude=2).faults == ()
