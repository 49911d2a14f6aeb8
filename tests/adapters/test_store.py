import csv
import dataclasses
import errno
import json
import math
import os
import shutil

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from example_results import bounds, certificate, needing_runs

import trajcert
from trajcert import InputError
from trajcert.adapters.spreadsheet import to_csv
from trajcert.adapters.store import save_bounds, save_certificate


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("saved", [certificate(p=math.inf, settings={"states": ["a"]}), needing_runs()])
def test_a_certificate_loads_as_it_was_saved(tmp_path, saved):
    save_certificate(saved, "report", tmp_path / "new/[out]")
    loaded = trajcert.load(tmp_path / "new/[out]")
    for field in dataclasses.fields(saved):
        before, after = getattr(saved, field.name), getattr(loaded, field.name)
        if isinstance(before, pl.DataFrame):
            assert (before.schema, before.rows()) == (after.schema, after.rows())
        else:
            np.testing.assert_equal(after, before)


def test_files_are_strict_json_and_plain_lists(tmp_path):
    calibration = {"noise": np.array([0.1, np.nan]), "factor": np.float32("inf"), "pairs": np.int64(3)}
    save_certificate(certificate(p=math.inf, calibration=calibration), "report", tmp_path)
    document = json.loads((tmp_path / "certificate.json").read_text(), parse_constant=pytest.fail)
    assert document["format"] == 1
    assert document["norm"] == {"p": "inf", "weights": [[1, 0], [0, 0.25]]}
    assert document["rollouts"] == {"logged": 12, "simulated": 0}
    assert document["calibration"] == {"noise": [0.1, None], "factor": None, "pairs": 3}
    cells = pq.read_table(tmp_path / "cells.parquet")
    assert pa.types.is_large_list(cells["center"].type)
    assert cells["status"].cast("string").to_pylist() == ["certified", "stranded"]


def test_stale_requests_go_and_other_files_stay(tmp_path):
    (tmp_path / "rollouts").mkdir()
    (tmp_path / "rollouts/1.parquet").write_text("runs")
    (tmp_path / "notes.txt").write_text("mine")
    save_certificate(needing_runs(), "report", tmp_path)
    assert {"requests.parquet", "requests.csv"} < set(contents(tmp_path))
    save_certificate(certificate(), "report", tmp_path)
    left = {path.name for path in tmp_path.rglob("*")}
    results = {"certificate.json", "cells.parquet", "exhibits.json", "report.html"}
    assert left == results | {"notes.txt", "rollouts", "1.parquet"}


def test_a_full_disk_leaves_the_last_result(tmp_path, monkeypatch):
    save_certificate(needing_runs(), "report", tmp_path)
    before = contents(tmp_path)

    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pq, "write_table", fail)
    with pytest.raises(InputError, match="No space left"):
        save_certificate(certificate(), "report", tmp_path)
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == len(before)


@pytest.mark.parametrize("order", [1, -1])
def test_a_kill_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch, order):
    old, new = (needing_runs(cells=certificate().cells.head(1)), certificate())[::order]
    out, snapshots = tmp_path / "out", []
    save_certificate(old, "report", out)
    before = contents(out)

    def snapshot_before(step):
        def wrapped(*arguments, **options):
            snapshots.append(shutil.copytree(out, tmp_path / str(len(snapshots))))
            return step(*arguments, **options)

        return wrapped

    # A copy taken before each change on disk is what a kill at that moment would leave.
    with monkeypatch.context() as patch:
        for name in ("fsync", "rename", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, snapshot_before(getattr(os, name)))
        save_certificate(new, "report", out)
    after, verdicts = contents(out), set()
    for folder in snapshots:
        assert contents(folder) in (before, after) or "certificate.json" not in contents(folder)
        verdicts.add(trajcert.load(folder).verdict)
        assert contents(folder) in (before, after)
        save_certificate(new, "report", folder)
        assert {path.name for path in folder.iterdir()} == set(after)
    assert verdicts == {old.verdict, new.verdict}


@pytest.mark.parametrize("out", ["file", "file/below", "taken"])
def test_an_unusable_folder_is_refused_before_the_work(tmp_path, monkeypatch, out):
    (tmp_path / "file").touch()
    (tmp_path / "taken/cells.parquet").mkdir(parents=True)
    monkeypatch.setattr("trajcert.engine.decide.decide", lambda *_: pytest.fail("the work began"))
    with pytest.raises(InputError, match="--out"):
        trajcert.certify({"t": [0.0, 1.0], "x": [1.0, 0.5]}, out=tmp_path / out)


def test_csv_holds_no_formula_and_every_digit():
    table = pl.DataFrame({"=1+1": [-1 / 3], " @x": [1e-20], "a;+b": ["-c"], 'q,"': ["plain"]})
    header, row = csv.reader(to_csv(table).decode().splitlines())
    assert header == ["'=1+1", "' @x", "a;'+b", 'q,"']
    assert row == [repr(-1 / 3), "1e-20", "'-c", "plain"]


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("certificate.json", lambda b: b.replace(b'"format": 1', b'"format": 3'), "format 3.*Upgrade"),
        ("certificate.json", lambda b: b.replace(b'"tau"', b'"x"'), "no field 'tau'"),
        ("certificate.json", lambda b: b.replace(b'"certified"', b'"fine"'), "unknown verdict"),
        ("certificate.json", lambda b: b[:50], "certificate.json: not a readable result"),
        ("cells.parquet", lambda b: b[:50], "cells.parquet: not a readable result"),
    ],
)
def test_damaged_results_are_refused(tmp_path, name, damage, message):
    save_certificate(certificate(), "report", tmp_path)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        trajcert.load(tmp_path)


def test_a_folder_without_a_result_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"certificate\.json: no such file"):
        trajcert.load(tmp_path)


def test_bounds_carry_their_norm(tmp_path):
    save_bounds(bounds(), tmp_path)
    table = pq.read_table(tmp_path / "bounds.parquet")
    assert table["lipschitz"].to_pylist() == [3.001, None]
    assert json.loads(table.schema.metadata[b"trajcert"])["norm"] == {"p": 2, "weights": [[1, 0], [0, 0.25]]}
