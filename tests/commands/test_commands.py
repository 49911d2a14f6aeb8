import dataclasses
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from example_results import bounds, certificate, needing_runs

from trajcert.adapters.logs import Reading
from trajcert.adapters.simulators.choice import Choice, check_choice
from trajcert.commands import flags
from trajcert.commands.terminal import progress_bar
from trajcert.core.options import CertifyOptions, EstimateOptions, ReadingOptions
from trajcert.core.settings import Settings

ROOT = Path(__file__).parents[2]
LOG = ROOT / "sample_data/servo_sparse.parquet"


@pytest.mark.parametrize(
    ("result", "status"),
    [
        (certificate(), 0),
        (needing_runs(), 3),
        (certificate(verdict="refuted"), 4),
        (certificate(verdict="inconclusive"), 5),
    ],
)
def test_each_verdict_has_its_status_and_files(run, monkeypatch, result, status):
    monkeypatch.setattr("trajcert.engine.decide.decide", lambda *_, **__: result)
    code, out, err = run("certify", LOG)
    assert (code, err) == (status, "")
    assert set(re.findall(r"trajcert-out\S+", out)) == set(map(str, Path("trajcert-out").iterdir()))
    assert run("certify", LOG, "--quiet") == (status, "", "")
    assert run("certify", LOG, "--json") == (status, Path("trajcert-out/certificate.json").read_text(), "")


def test_flags_reach_the_settings(run, monkeypatch):
    monkeypatch.setattr("trajcert.engine.decide.decide", lambda *_, **__: certificate())
    words = "--box -2:3,-3:1.5 --equilibrium -1,0 --weights 1,0;-1,2 --alpha=0 --states speed,angle --seed 4"
    settings = json.loads(run("roa", LOG, "--json", *words.split())[1])["settings"]
    expected = {
        "box": [[-2, 3], [-3, 1.5]],
        "equilibrium": [-1, 0],
        "weights": [[1, 0], [-1, 2]],
        "alpha": 0,
        "states": ["speed", "angle"],
        "seed": 4,
        "angles_near": [],
        "bounds": "estimated",
        **check_choice({}).record(),
    }
    assert settings == dataclasses.asdict(Settings()) | dataclasses.asdict(Reading()) | expected


def test_estimate_fails_on_logs_that_cannot_be_trusted(run, monkeypatch):
    monkeypatch.setattr("trajcert.engine.survey.survey", lambda *_: bounds(warning="A state is missing."))
    code, out, _ = run("estimate", LOG, "--json")
    assert (code, json.loads(out)["warning"]) == (5, "A state is missing.")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["certify", "missing.parquet"], "missing.parquet: no such file"),
        (["certify", LOG, "--radius", "1,x"], "--radius has the value 'x'"),
        (["certify", LOG, "--box", "0:1,2"], "--box has the side 2"),
        (["estimate", LOG, "--states", ""], "--states"),
        (["roa", LOG], "roa needs --alpha"),
    ],
)
def test_bad_input_is_one_line_on_stderr(run, words, message):
    code, out, err = run(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not Path("trajcert-out").exists()


def test_inspect_reports_what_was_read(run):
    code, out, _ = run("inspect", LOG, "--json")
    found, log = json.loads(out), pl.read_parquet(LOG).select("angle", "speed")
    assert (code, found["runs"], found["samples"], found["states"]) == (0, 6, log.height, log.columns)
    assert (tuple(found["low"]), tuple(found["high"])) == (log.min().row(0), log.max().row(0))
    assert found["dt"] == pytest.approx(0.02)


def test_names_are_shown_as_text(run):
    pl.DataFrame({"t": [0.0, 1], "x[/m],y": [1.0, 2], "\x1b[2J": [1.0, 2]}).write_parquet("log.parquet")
    out = run("inspect", "log.parquet", "--states", '"x[/m],y",\x1b[2J')[1]
    assert "x[/m],y from 1 to 2" in out
    assert r"\x1b[2J from 1 to 2" in out


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar(quiet=False) as report:
        report("Fitting", None)
        report("Testing [/cells]", 0.5)
    assert "Testing [/cells]" in terminal.getvalue()
    assert "50%" in terminal.getvalue()


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"torch", "polars", "numpy"}),
        (["certify", "--help"], {"torch", "polars", "numpy"}),
        (["inspect", LOG, "--states", "angle", "--derive", "angle"], {"torch", "sklearn"}),
    ],
)
def test_light_commands_import_nothing_heavy(words, unwanted):
    command = [sys.executable, "-X", "importtime", ROOT / "cli.py", *words]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in modules
    assert not modules & unwanted


def test_flags_keywords_settings_and_docs_agree():
    def names(*groups):
        return {flag.name for group in groups for panel in group.values() for flag in panel}

    everything = names(flags.READING, flags.REGION, flags.CLAIM, flags.SIMULATOR)
    assert (
        names(flags.READING) | {"period"}
        == set(ReadingOptions.__annotations__) | {"period"}
        == set(Reading.__annotations__) - {"angles_near"}
    )
    assert names(flags.READING, flags.REGION) == set(EstimateOptions.__annotations__)
    keywords = everything - {"param"} | {"parameters"}
    assert keywords == set(CertifyOptions.__annotations__)
    fields = {*Settings.__annotations__, *Reading.__annotations__, *Choice.__annotations__}
    assert keywords == fields - {"sample_time", "angles_near"}
    documented = re.findall(r"`--([a-z-]+)", (ROOT / "docs/commands.md").read_text(encoding="utf-8"))
    assert everything <= {name.replace("-", "_") for name in documented}
