"""A step test reads the same however it was saved, and other logs are not taken for one."""

import numpy as np
import pytest
from instrument_writers import WRITERS
from log_writers import write_bag

from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs
from trajcert.adapters.logs.columns.step_test import as_step_test
from trajcert.adapters.logs.shaping.levels import hold

T = 0.02 * np.arange(400)
STEPS = np.array([0, 100, 190, 300])
LEVELS = np.array([400.0, 700.0, 500.0, 900.0])
SETPOINT = np.repeat(LEVELS, np.diff([*STEPS, len(T)]))
SPEED = SETPOINT + np.random.default_rng(0).normal(0, 1, len(T))
for row, size in zip(STEPS[1:], np.diff(LEVELS), strict=True):
    SPEED[row:] -= size * np.exp(-5 * T[:-row]) * (1 + 5 * T[:-row])
SPEED = SPEED.round(2)


def read(logs, **flags):
    return as_step_test(read_logs(logs, Reading(**flags)), Reading(**flags))


def saved(folder, name, rows, **more):
    channels = {"speed": (T, SPEED, "rpm"), "setpoint": (T[rows], SETPOINT[rows], "rpm")}
    WRITERS[name](folder / name, channels | more)
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("rows", [slice(None), STEPS], ids=["with the signal", "on change"])
def test_every_format_gives_the_same_test(tmp_path, name, rows):
    path = saved(tmp_path, name, rows)
    for flags in ({}, {"states": ("speed",)}, {"states": ("speed",), "setpoint": "setpoint"}):
        found = read(path, **flags)
        assert (len(found), found.stepped.kind, found.error) == (1, "setpoint", None)
        np.testing.assert_allclose(found.t, T, atol=1e-9)
        np.testing.assert_array_equal(found.x[:, 0], SPEED)
        np.testing.assert_array_equal(found.stepped.values, SETPOINT)
        units = [found.units.get(column) for column in (*found.states, found.stepped.column)]
        assert units == ([None, None] if name == "a.mat" else ["rpm", "rpm"])


@pytest.mark.parametrize("name", WRITERS)
def test_a_polled_setpoint_is_held_and_never_steps_late(tmp_path, name):
    found = read(saved(tmp_path, name, slice(0, None, 7)))
    np.testing.assert_array_equal(found.x[:, 0], SPEED)
    changed = np.flatnonzero(np.diff(found.stepped.values)) + 1
    assert changed.tolist() == [99, 190, 295]  # each just after a poll: at rows 98, 189 and 294
    assert found.stepped.values[[0, *changed]].tolist() == LEVELS.tolist()


@pytest.mark.parametrize("name", ["a.tdms", "a.mf4", "a.jsonl"])
def test_a_slow_bystander_does_not_thin_out_the_signal(tmp_path, name):
    path = saved(tmp_path, name, STEPS, oil=(T[::20], 40 + T[::20], "degC"))
    np.testing.assert_array_equal(read(path).x[:, 0], SPEED)


def test_the_signal_is_asked_for_where_rates_differ_and_units_do_not_tell(tmp_path):
    path = saved(tmp_path, "a.tdms", STEPS, fan=(T[::20], 40 + T[::20], "rpm"))
    with pytest.raises(InputError, match="Give --states the one under test, of 'fan', 'speed'"):
        read(path)


@pytest.mark.parametrize("name", ["a.mf4", "a.jsonl", "german.csv"])
def test_a_setpoint_that_is_faster_than_the_signal_is_not_interpolated(tmp_path, name):
    channels = {"speed": (T[3::4] + 0.01, SPEED[3::4], "rpm"), "setpoint": (T, SETPOINT, "rpm")}
    WRITERS[name](tmp_path / name, channels)
    found = read_logs(tmp_path / name, Reading())
    assert set(found.x[:, found.states.index("setpoint")]) == set(LEVELS)
    np.testing.assert_array_equal(found.x[:, found.states.index("speed")], SPEED[3::4])


def test_a_setpoint_that_a_ros_node_publishes_on_change(tmp_path):
    nanoseconds = 20_000_000 * np.arange(len(T))
    joints = [(time, {"wheel": x}) for time, x in zip(nanoseconds, SPEED, strict=True)]
    path = write_bag(tmp_path / "a", "mcap", joints, list(zip(nanoseconds[STEPS], LEVELS, strict=True)))
    found = read(path, states=("/joints",), setpoint="/level")
    np.testing.assert_array_equal(np.c_[found.x, found.stepped.values], np.c_[SPEED, SETPOINT])


def test_numbers_in_quotes_or_with_their_unit(tmp_path):
    rows = list(zip(T, SETPOINT, SPEED, strict=True))
    (tmp_path / "a.csv").write_text(
        "t,sp,speed\n" + "".join("{:.2f},{} rpm,{}rpm\n".format(*r) for r in rows)
    )
    records = (f'{{"t": "{t}", "sp": "{level}", "motor": {{"speed": {x}}}}}\n' for t, level, x in rows)
    (tmp_path / "a.jsonl").write_text("// exported\n" + "".join(records))
    for found in (read(tmp_path / "a.jsonl", states=("speed",)), read(tmp_path / "a.csv")):
        np.testing.assert_array_equal(np.c_[found.x, found.stepped.values], np.c_[SPEED, SETPOINT])
    assert found.units == {"sp": "rpm", "speed": "rpm"}


def test_a_setpoint_is_not_certified_in_place_of_a_dead_sensor():
    with pytest.raises(InputError, match="No signal moves beside the setpoint 'setpoint'"):
        read({"t": T, "setpoint": SETPOINT, "speed": 0 * T})


@pytest.mark.parametrize(
    ("written", "changes"),
    [([0, 0, 1, 2, 3], [20, 30, 40]), ([0, 0, 1, 1, 2, 2], [11, 31])],
    ids=["script", "poll"],
)
def test_regular_writes_are_polls_only_if_most_levels_are_repeated(written, changes):
    held, _ = hold(10.0 * np.arange(len(written)), np.array(written), np.arange(50.0))
    assert (np.flatnonzero(np.diff(held)) + 1).tolist() == changes


def test_a_simulator_may_write_the_moment_of_a_step_twice():
    rows = np.sort(np.r_[np.arange(len(T)), STEPS[1:]])
    before = np.r_[np.diff(rows) == 0, False]
    found = read({"t": T[rows], "speed": SPEED[rows], "setpoint": SETPOINT[rows - before]})
    np.testing.assert_array_equal(found.stepped.values, SETPOINT)


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-3])
@pytest.mark.parametrize(
    "speed",
    [np.exp(-20 * T), np.exp(-100 * T), np.maximum(1 - 3 * T, 0)],
    ids=["quick", "at once", "friction"],
)
def test_a_free_run_that_comes_to_rest_is_no_level(speed, noise):
    speed = speed + noise * np.random.default_rng(1).normal(size=len(T))
    found = read({"t": T, "x": np.exp(-2 * T), "v": speed})
    assert (found.stepped, found.states) == (None, ("x", "v"))


@pytest.mark.parametrize(("name", "first"), [("q", 100), ("pwm", 1)])
def test_an_input_may_be_stepped_in_the_second_row_or_the_last(name, first):
    level = 255.0 * ((T[first] <= T) & (T[-1] > T))
    since = 3 * np.maximum(T - T[first], 0)
    speed = 11 - 11 * (1 + since) * np.exp(-since) + np.random.default_rng(0).normal(0, 0.02, len(T))
    assert read({"t": T, name: level, "speed": speed}).stepped.column == name


def test_an_input_is_no_setpoint_because_the_signal_ends_near_its_value():
    since = np.maximum(T - T[5], 0)
    found = read({"t": T, "q": 50.0 * (T[5] <= T), "temperature": 53 - 30 * np.exp(-since)})
    assert (found.stepped.column, found.stepped.kind) == ("q", "input")
    assert read({"t": T, "q": SETPOINT, "y": SPEED}).stepped.kind == "setpoint"
