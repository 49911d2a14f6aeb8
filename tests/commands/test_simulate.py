import json
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from example_results import needing_runs
from rigs import decay
from scipy.integrate import solve_ivp

import trajcert
from trajcert import InputError
from trajcert.adapters.store import save_certificate
from trajcert.commands import flags
from trajcert.core.options import SimulateOptions

SAMPLES = Path(__file__).parents[2] / "sample_data"
SERVO = SAMPLES / "servo.toml"
REQUEST = {"angle": [1.0], "speed": [-2.0], "duration": [1.0]}


@pytest.mark.parametrize(
    "source",
    [
        {"system": SERVO},
        {"simulator": f"{SAMPLES}/servo.py:field"},
        {"simulator": f"{SAMPLES}/servo.py:simulate"},
        {"simulator": "command:" + shlex.join([sys.executable, f"{SAMPLES}/servo.py"])},
    ],
)
def test_every_sample_simulator_is_the_servo_of_the_sample_logs(source):
    log = trajcert.simulate(REQUEST, dt=0.125, **source)
    servo = runpy.run_path(SAMPLES / "generate.py")["servo"]
    exact = solve_ivp(servo, (0, 1), [1, -2], "DOP853", np.arange(9) / 8, rtol=1e-12, atol=1e-12)
    assert np.abs(log["angle", "speed"].to_numpy() - exact.y.T).max() < 1e-8


def test_the_scipy_sample_finishes_a_stiff_run():
    log = trajcert.simulate(REQUEST, simulator=f"{SAMPLES}/servo.py:simulate", parameters={"kd": 1e5})
    assert log["t"].max() == pytest.approx(1)


def test_requests_are_served_from_either_file(run):
    requests = pl.DataFrame({"-a": [-0.1, 1], "b, c": [1 / 3, 0], "duration": [4.0, 2], "reason": "=x\ny"})
    save_certificate(needing_runs(requests=requests), "report", Path("out"))
    log = trajcert.simulate("out/requests.parquet", simulator=decay, dt=0.5)
    assert log.equals(trajcert.simulate("out/requests.csv", simulator=decay, dt=0.5))
    assert log.filter(t=0).select("-a", "b, c").equals(requests.select("-a", "b, c"))
    assert log.group_by("rollout", maintain_order=True).last()["t"].to_list() == [4, 2]


def test_random_starts_are_seeded_and_in_the_box(run):
    words = [
        "simulate",
        "--system",
        SERVO,
        "--radius",
        "1,3",
        "--duration",
        "0.1",
        "--runs",
        "50",
        "--dt=0.05",
    ]
    assert run(*words) == (0, "Wrote 50 runs with 150 samples to simulated.parquet.\n", "")
    assert json.loads(run(*words, "--out", "same.parquet", "--json")[1])["states"] == ["angle", "speed"]
    run(*words, "--out", "other.parquet", "--seed", "1")
    run(*words, "--out", "stiffer.parquet", "--param", "kp=20", "--param", "kd = 4")
    first, same, other, stiffer = (
        pl.read_parquet(f"{n}.parquet") for n in ("simulated", "same", "other", "stiffer")
    )
    assert [first.equals(log) for log in (same, other, stiffer)] == [True, False, False]
    reach = np.abs(first.filter(t=0)["angle", "speed"].to_numpy()).max(axis=0) / [1, 3]
    assert reach == pytest.approx([0.9, 0.9], abs=0.1)
    code, _, err = run(*words)
    assert (code, "exists" in err) == (2, True)


def test_finished_runs_are_written_when_a_later_one_raises(tmp_path):
    def simulator(starts, times):
        assert starts[0, 0] < 2
        return decay(starts, times)

    with pytest.raises(InputError, match="AssertionError"):
        trajcert.simulate(
            {"x": [1.0, 2], "duration": [1.0, 1]}, simulator=simulator, out=tmp_path / "a.parquet"
        )
    assert trajcert.inspect(tmp_path / "a.parquet")["runs"] == 1


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("angle,speed,duration\n1,x,1", [], "row 1 has 'x' for 'speed'"),
        ("angle,speed,duration\n1,1,1\n1,1,0", [], "row 2 has '0' for 'duration'"),
        ("angle,duration\n1,1", [], "no column 'speed'"),
        ("angle,speed,duration\n1,1", [], "differ in length"),
        ("angle,speed,duration\n", [], "asks for no run"),
        ("", [], "not a request file"),
        ("angle,speed,duration\n1,1,1", ["--runs", "3"], "--runs is for random starts"),
        ("angle,speed,duration\n1,1,1", ["--param", "kp"], "Give NAME=VALUE"),
        ("angle,speed,duration\n1,1,1", ["--out", "log.csv"], "ending in .parquet"),
        ("angle,speed,duration\n1,1,1", ["--dt", "1e-12"], "larger --dt"),
    ],
)
def test_bad_requests_are_refused(run, text, words, message):
    Path("asked.csv").write_text(text)
    code, out, err = run("simulate", "asked.csv", "--system", SERVO, *words)
    assert (code, out) == (2, "")
    assert message in err


def test_the_caret_reaches_the_terminal(run):
    Path("s.toml").write_text('states = ["x"]\ndynamics = ["-x + y"]')
    code, _, err = run("certify", "--system", "s.toml", "--radius", "1")
    assert (code, err.splitlines()[1:]) == (2, ["    -x + y", "         ^"])


def test_ctrl_c_says_how_to_resume(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("trajcert.engine.decide.decide", interrupted)
    code, _, err = run("certify", "--system", SERVO, "--radius", "1", "--bounds", "estimated")
    assert (code, "the same command resumes" in err) == (130, True)
    code, _, err = run("certify", "--system", SERVO, "--radius", "1")
    assert (code, "No result was written" in err) == (130, True)


def test_flags_and_keywords_agree():
    names = {
        flag.name for group in (flags.SIMULATOR, flags.STARTS) for panel in group.values() for flag in panel
    }
    assert names - {"param"} | {"parameters"} == set(SimulateOptions.__annotations__)
