import os
import shlex
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from rigs import STARTS, record, rig_for

from trajcert import InputError

PYTHON = f"command:{shlex.quote(sys.executable)}"
SLOPPY = """
import sys, numpy as np, polars as pl
asked, runs = pl.read_csv(sys.argv[1]), []
for k, (x1, x2, duration, dt) in enumerate(asked.head(2).rows()):
    t = np.arange(0, duration / 2 + dt / 2, dt)
    x = (x1 + 0.01) * np.exp(-float(sys.argv[2]) * t)
    x[3] = np.nan if k else x[3]
    runs.append(pl.DataFrame({"trial": k, "x2": x2, "x1": x, "time": 100 + t, "volts": 1.0}))
pl.concat(runs).write_parquet(sys.argv[3])
"""
COPY = "import shutil, sys, time\nshutil.copy('ready.parquet', sys.argv[2])\n"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame({"t": [0.0, 1], "x1": [1.0, 0.5], "x2": 0.0}).write_parquet("ready.parquet")


def script_rig(text, arguments="", **options):
    Path("my rig.py").write_text(text)
    return rig_for(f"{PYTHON} 'my rig.py' {arguments}", out="out", simulator_batch=3, **options)


def test_a_rig_may_miss_skip_and_cut_its_runs():
    saved = record(script_rig(SLOPPY, "{requests_csv} {rate}", parameters={"rate": 2}))
    assert saved.durations == pytest.approx([0.5, 0.2])
    assert saved.x[saved.offsets[:-1]] == pytest.approx(STARTS[:2] + np.array([0.01, 0]))
    assert saved.x[5, 0] == pytest.approx(1.01 * np.exp(-1))


def test_runs_go_back_only_to_the_same_script_and_words():
    record(script_rig(COPY))
    assert len(script_rig(COPY).saved) == 1
    assert script_rig(COPY + "pass").saved is None
    assert script_rig(COPY, "{requests} {log} fast").saved is None


def test_a_script_named_without_its_ending_counts():
    Path("serve.py").write_text(COPY)
    record(rig_for(f"{PYTHON} -m serve", out="out", simulator_batch=3))
    Path("serve.py").write_text(COPY + "pass")
    assert rig_for(f"{PYTHON} -m serve", out="out").saved is None


def test_no_shell_expands_the_words():
    record(
        script_rig(COPY + "open('words', 'w').write(' '.join(sys.argv[3:]))", "{requests} {log} $HOME > *")
    )
    assert Path("words").read_text() == "$HOME > *"


def test_a_failure_shows_stderr_and_keeps_what_was_logged():
    rig = script_rig(COPY + "sys.exit('the amplifier tripped')")
    with pytest.raises(InputError, match=r"status 1.*\n +the amplifier tripped"):
        record(rig)
    assert len(rig.saved) == 1


def test_a_command_that_hangs_is_killed():
    stubborn = "import os, signal, time\nsignal.signal(signal.SIGTERM, signal.SIG_IGN)\n"
    stubborn += "open('pid', 'w').write(str(os.getpid()))\ntime.sleep(600)"
    with pytest.raises(InputError, match="Raise --simulator-timeout"):
        record(script_rig(stubborn, simulator_timeout=1))
    for pid in Path().glob("pid"):  # on a slow machine it is stopped before it gets that far
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid.read_text()), 0)


def test_running_out_of_time_is_no_error():
    assert record(script_rig("import time\ntime.sleep(600)"), seconds=0.2) is None


@pytest.mark.parametrize("rows", [0, 1])
def test_a_log_with_no_run_is_a_skipped_batch(rows):
    pl.read_parquet("ready.parquet").head(rows).write_parquet("ready.parquet")
    assert record(script_rig(COPY)) is None


def test_the_log_is_validated():
    with pytest.raises(InputError, match="no usable log"):
        record(script_rig("pass"))
    with pytest.raises(InputError, match="has no column 'a'"):
        record(script_rig(COPY, states=["a", "b"]))


def test_a_command_gives_no_exact_samples():
    assert not script_rig(COPY).exact
    with pytest.raises(InputError, match="--bounds estimated"):
        script_rig(COPY).sample(STARTS, np.arange(3.0), 60)


@pytest.mark.parametrize(
    ("spec", "parameters", "message"),
    [
        ("command:", {}, "does not begin with a program"),
        ("command:./missing", {}, "does not begin with a program"),
        (f"{PYTHON} 'open", {}, "Check its quotes"),
        (PYTHON, {"k": 1}, "Write {k}"),
    ],
)
def test_a_bad_command_line_is_refused(spec, parameters, message):
    with pytest.raises(InputError, match=message):
        rig_for(spec, parameters=parameters)
