import itertools
from pathlib import Path

import numpy as np
import pytest
import torch
from rigs import STARTS, decay, engine_call, record, rig_for

from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs
from trajcert.adapters.simulators.pacing import Pacer

SAMPLES = Path(__file__).parents[3] / "sample_data"
SERVO = SAMPLES / "servo.toml"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_saved_runs_are_what_the_reader_finds():
    rig = rig_for(system=SERVO, out="out")
    assert rig.saved is None
    record(rig)
    saved = record(rig)  # the same runs again must not pass for a copy of the file
    for other in (read_logs("out/rollouts", Reading()), rig_for(system=SERVO, out="out").saved):
        assert (other.names, other.sources, other.states) == (saved.names, saved.sources, saved.states)
        assert np.array_equal(other.x, saved.x)
    assert len(set(record(rig_for(system=SERVO, out="out")).names)) == 9


def test_without_a_folder_nothing_is_written():
    rig = rig_for(decay)
    rig.record(STARTS, np.array([0.3, 1, 0.25]), 0.1, 60)
    assert rig.saved.durations == pytest.approx([0.3, 1, 0.3])
    assert np.array_equal(rig.saved.x[rig.saved.offsets[:-1]], STARTS)
    assert not list(Path().iterdir())


def test_other_equations_or_parameters_get_their_own_runs():
    Path("s.toml").write_text(SERVO.read_text())
    first = record(rig_for(system="s.toml", out="out"))
    assert record(rig_for(system="s.toml", out="out", parameters={"kp": 13})).names != first.names
    Path("s.toml").write_text(SERVO.read_text().replace("0.5*", "0.6*"))
    assert rig_for(system="s.toml", out="out").saved is None
    Path("s.toml").write_text("# A comment changes no run.\n" + SERVO.read_text())
    assert rig_for(system="s.toml", out="out").saved.names == first.names


PLANT = """
import numpy as np, torch
from plant_helper import slow

class Plant(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(np.loadtxt("gain.txt")))
    def forward(self, x, rate=1.0):
        return -slow(self.gain * rate * x)

plant = Plant()
"""


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("plant.py", PLANT.replace("-slow", "-2 * slow")),
        ("plant_helper.py", "def slow(x): return x / 30"),
        ("gain.txt", "2"),
    ],
    ids=["file", "neighbour", "weights"],
)
def test_a_python_file_resumes_until_what_it_loads_changes(file, text):
    Path("plant.py").write_text(PLANT)
    Path("plant_helper.py").write_text("def slow(x): return x / 2")
    Path("gain.txt").write_text("1")
    first = record(rig_for("plant.py:plant", out="out"))
    assert rig_for("plant.py:plant", out="out").saved.names == first.names
    assert rig_for("plant.py:plant", out="out", parameters={"rate": 2}).saved is None
    Path(file).write_text(text)
    rig = rig_for("plant.py:plant", out="out")
    assert rig.saved is None
    assert not np.allclose(record(rig).x, first.x)


def test_a_callable_in_memory_resumes_only_by_its_identity_and_weights():
    module = torch.nn.Linear(2, 2)
    record(rig_for(module, out="out"))
    assert rig_for(module, out="out").saved is None
    module.identity = "linear 1"
    record(rig_for(module, out="out"))
    assert len(rig_for(module, out="out").saved) == 3
    module.bias.data += 1e-6
    assert rig_for(module, out="out").saved is None
    assert len(list(Path("out/rollouts").glob("*/*.parquet"))) == 2


def test_an_interruption_keeps_the_finished_runs():
    calls = itertools.count()

    def simulator(starts, times):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return decay(starts, times)

    with pytest.raises(KeyboardInterrupt):
        record(rig_for(simulator, out="out", simulator_batch=1))
    assert len(read_logs("out/rollouts", Reading())) == 2


@pytest.mark.parametrize(
    ("seconds_per_run", "sizes"), [(0, [1, 4, 16, 9]), (0.5, [1, 4, 4, 4, 4, 3]), (4, [1, 1, 1])]
)
def test_batches_follow_the_simulators_speed_and_stop_on_time(monkeypatch, seconds_per_run, sizes):
    made = []
    monkeypatch.setattr("time.monotonic", lambda: seconds_per_run * sum(made))
    made.extend(rows.stop - rows.start for rows in Pacer(None).batches(30, deadline=10))
    assert made == sizes


def test_a_run_ends_where_it_was_last_valid():
    def simulator(starts, times):
        x = decay(starts, times)
        x[starts[:, 0] == 1, 4, 1] = np.inf
        x[starts[:, 0] < 0, 1] = np.nan
        return torch.tensor(x)

    assert record(rig_for(simulator)).durations == pytest.approx([0.3, 1])
    x = rig_for(simulator).sample(STARTS, np.arange(6.0), 60)
    assert np.isnan(x).all(axis=2).sum(axis=1).tolist() == [2, 5, 0]


def test_a_missed_start_is_a_run_but_no_sample():
    rig = rig_for(lambda starts, times: decay(starts + 0.01, times))
    assert record(rig).x[0] == pytest.approx(STARTS[0] + 0.01)
    with pytest.raises(InputError, match="do not begin at their starts"):
        rig.sample(STARTS, np.arange(3.0), 60)


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (lambda starts, times: decay(starts, times)[0], r"shape \(11, 2\).*here \(1, 11, 2\)"),
        (lambda starts, times: None, "returned a NoneType"),
        (lambda starts, times: {}["gain"], "raised KeyError"),
        (lambda starts, times: decay(starts, times) * np.nan, "no run of two valid samples"),
    ],
)
def test_a_broken_simulator_is_reported(simulator, message):
    with pytest.raises(InputError, match=message):
        record(rig_for(simulator), np.tile(STARTS, (2, 1)))


def test_a_system_file_fills_the_settings_and_the_record():
    call = engine_call(system=SERVO, radius=1, parameters={"kp": 10}, dt=0.01, max_rollouts=7)
    settings, result = call["settings"], call["certificate"]
    assert (settings.bounds, settings.equilibrium) == ("interval", (0, 0))
    assert (settings.sample_time, settings.max_rollouts) == (0.01, 7)
    assert (call["logs"], call["equations"].states) == (None, ("angle", "speed"))
    assert (result.settings["system"], result.settings["parameters"]) == (str(SERVO), {"kp": 10})
    assert [source["path"] for source in result.inputs] == [str(SERVO.resolve())]


def test_states_are_named_by_the_model_the_logs_or_the_flag():
    log = {"t": [0.0, 1], "speed": [1.0, 2], "current": [0.0, 0.5], "angle": [3.0, 4]}
    call = engine_call(log, system=SERVO)
    assert (call["logs"].x[0].tolist(), call["settings"].bounds) == ([3, 1], "estimated")
    assert engine_call(log, simulator=decay, radius=1)["rig"].states == ("speed", "current", "angle")
    assert rig_for(decay, states=["a", "b"]).states == ("a", "b")
    assert rig_for(decay, radius=1, equilibrium=[0, 0, 0]).states == ("x1", "x2", "x3")


def test_saved_runs_are_not_taken_for_logs():
    record(rig_for(system=SERVO, out="out", parameters={"kp": 1}))
    Path("log.parquet").write_bytes((SAMPLES / "servo_sparse.parquet").read_bytes())
    assert len(engine_call(".", system=SERVO, out="out")["logs"]) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No log was given"),
        ({"system": SERVO, "simulator": decay}, "only one"),
        ({"system": SERVO, "radius": None}, "box must be given"),
        ({"system": SERVO, "states": ["a", "b"]}, "same names"),
        ({"system": SERVO, "max_rollouts": 0}, "--max-rollouts"),
        ({"system": "missing.toml"}, "cannot be read"),
        ({"simulator": decay, "radius": [1, 1]}, "Add --equilibrium"),
        ({"simulator": decay, "bounds": "interval"}, "needs the equations"),
        ({"simulator": decay, "parameters": {"rat": 1}}, "--param does not fit"),
        ({"simulator": decay, "states": ["t", "x"]}, "cannot be called 't'"),
        ({"simulator": SERVO}, "goes with --system"),
        ({"simulator": f"{SAMPLES}/servo.py:feild"}, "Did you mean 'field'"),
        ({"parameters": {"k": 1}}, "nothing to act on"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, message):
    with pytest.raises(InputError, match=message):
        engine_call(out="out", **options)
    assert not Path("out").exists()
