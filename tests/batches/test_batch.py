import csv
import json
import xml.etree.ElementTree as ET

import polars as pl
import pytest
from browser import browse

import trajcert
from trajcert.commands import main

SYSTEM = 'states = ["x"]\ndynamics = ["-k*x"]\n[parameters]\nk = 1\n'
HOSTILE = "=1+1 <script>console.error(1)</script>/../.."
JOBS = f"""
[defaults]
radius = 1

[[job]]
name = "lag"
system = "lag.toml"
sweep.parameters.k = [2, 10, 1]

[[job]]
name = "crash"
simulator = "crash.py:field"
equilibrium = [0]

[[job]]
name = "{HOSTILE}"
system = "lag.toml"
alpha = 5

[[job]]
name = "unreadable"
logs = "broken.parquet"
"""


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    (folder / "lag.toml").write_text(SYSTEM)
    (folder / "crash.py").write_text("import os\n\ndef field(x):\n    os._exit(1)\n")
    (folder / "broken.parquet").write_bytes(b"PAR1 cut short")
    (folder / "jobs.toml").write_text(JOBS)
    status = run("batch", folder / "jobs.toml", "--out", folder / "out", "--workers", 2, "--quiet")
    return status, folder / "out"


def test_failing_jobs_do_not_stop_the_others(done):
    status, out = done
    table = pl.read_parquet(out / "summary.parquet")
    assert status == 1
    assert table["outcome"].to_list() == ["passed"] * 3 + ["error", "failed", "error"]
    assert "worker process died" in table["reason"][3]
    assert "broken.parquet" in table["reason"][5]
    for k, alpha, folder in table.head(3).select("sweep.parameters.k", "alpha", "folder").rows():
        assert 0.9 * k <= alpha <= k
        assert trajcert.load(out / folder).alpha == alpha


def test_junit_has_a_case_per_job(done):
    suite = ET.parse(done[1] / "junit.xml").getroot()[0]
    assert [suite.get(name) for name in ("tests", "failures", "errors")] == ["6", "1", "2"]
    assert [case.get("name") for case in suite if case.find("failure") is not None] == [HOSTILE]


def test_a_name_is_no_formula_and_no_path(done):
    out = done[1]
    with (out / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["job"] for row in csv.DictReader(file)][4] == f"'{HOSTILE}"
    assert {path.parent.parent for path in out.parent.rglob("certificate.json")} == {out / "jobs"}


def test_the_index_sorts_plots_and_links_offline(done):
    names = "[...document.querySelectorAll('td:first-child > :first-child')].map(name => name.textContent)"
    sort = "[...document.querySelectorAll('th')].find(th => th.textContent.startsWith('rate')).click()"
    with browse(done[1] / "index.html") as page:
        assert page.run(names)[4] == HOSTILE
        page.run(sort)
        assert page.run(names)[:3] == ["lag k=1", "lag k=2", "lag k=10"]
        page.run(sort)
        assert page.run(names)[:3] == ["lag k=10", "lag k=2", "lag k=1"]
        heights = page.run("[...document.querySelectorAll('.mark')].map(mark => mark.getBBox().y)")
        links = page.run("[...document.querySelectorAll('tbody a')].map(link => link.getAttribute('href'))")
        assert (page.console_errors, page.requested_urls) == ([], [])
    assert heights[0] > heights[1] > heights[2]
    assert [(done[1] / link).is_file() for link in links] == [True] * 4


def test_only_jobs_whose_inputs_or_results_changed_run_again(tmp_path, capsys):
    for name in "abc":
        (tmp_path / f"{name}.toml").write_text(SYSTEM)
    (tmp_path / "jobs.toml").write_text('[[job]]\neach = "?.toml"\nradius = 1\n')

    def jobs():
        assert run("batch", tmp_path / "jobs.toml", "--out", tmp_path / "out", "--workers", 1, "--json") == 0
        return json.loads(capsys.readouterr().out)["jobs"]

    before = jobs()
    (tmp_path / "out" / before[1]["folder"] / "cells.parquet").unlink()
    (tmp_path / "c.toml").write_text(SYSTEM.replace("k = 1", "k = 2"))
    after = jobs()
    assert [job["reused"] for job in before + after] == [False, False, False, True, False, False]
    assert [round(job["alpha"]) for job in after] == [1, 1, 2]
