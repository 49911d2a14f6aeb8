"""Files in the shapes that other programs write. Those in inputs/ are synthetic, and hold x = exp(-t)."""

from datetime import timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter
from log_writers import mat5_object, write_ulog
from pyarrow import feather
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.io import savemat

import trajcert
from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs
from trajcert.adapters.logs.formats.octave import octave_leaves
from trajcert.adapters.logs.formats.ros_fields import numbers

INPUTS = Path(__file__).with_name("inputs")
T = 0.02 * np.arange(50)
X = np.exp(-T)
VECTOR = {"states": ("/state.vector.x", "/state.vector.y")}


def check(logs, names, **flags):
    found = read_logs(logs, Reading(**flags))
    assert found.states == tuple(names.split())
    np.testing.assert_allclose(found.t - found.t[0], T, atol=1e-9)
    np.testing.assert_allclose(found.x, np.column_stack([X, -X])[:, : len(found.states)], atol=1e-6)
    return found


@pytest.mark.parametrize(
    ("name", "states", "flags"),
    [
        ("octave_text.mat", "x v", {"dt": 0.02}),
        ("decimal_ms.parquet", "x", {"time_unit": "ms"}),
        ("pandas_index.parquet", "x", {"dt": 0.02}),
        ("big_struct_v73.mat", "x", {}),
        ("modelica_res.mat", "x v", {"states": ("x", "v")}),
        ("tz_0530.parquet", "x", {}),
        ("excel_clock.xlsx", "x v", {}),
        ("labview.lvm", "x v", {}),
        ("labview_no_x.lvm", "x v", {}),
        ("scope_x_second.csv", "CH1", {}),
        ("humble_range.db3", "/state.vector.x /state.vector.y", VECTOR),
        ("service_event.mcap", "/state.vector.x /state.vector.y", VECTOR),
    ],
)
def test_the_right_values_are_read(name, states, flags, capfd):
    check(INPUTS / name, states, **flags)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("two_objects.mat", {}, r"'angle' \(timeseries\), 'note' \(string\)"),
        ("decimal_ms.parquet", {}, "whole numbers, up to 980.*--time-unit"),
        ("service_event.mcap", {"states": "/reset/_service_event"}, "definition cannot be parsed"),
    ],
)
def test_what_would_be_a_guess_is_refused(name, flags, message):
    with pytest.raises(InputError, match=message):
        trajcert.inspect(INPUTS / name, **flags)


def test_only_an_object_that_may_hold_signals_stops_the_guess(tmp_path):
    savemat(path := tmp_path / "a.mat", {"t": T, "x": X})
    path.write_bytes(path.read_bytes() + mat5_object("note", "string") + mat5_object("plant", "tf"))
    assert sum("was left out" in note for note in check(path, "x").notes) == 2
    path.write_bytes(path.read_bytes() + mat5_object("data", "iddata"))
    with pytest.raises(InputError, match="export 'data' there"):
        trajcert.inspect(path)


def test_a_fault_of_the_reader_is_not_blamed_on_the_file(monkeypatch):
    monkeypatch.setattr("trajcert.adapters.logs.formats.labview.split_rows", None)
    with pytest.raises(InputError, match="trajcert could not read it") as raised:
        trajcert.inspect(INPUTS / "labview.lvm")
    assert "damaged" not in str(raised.value)


def test_joints_follow_their_names_when_their_order_changes():
    path = INPUTS / "joint_names.mcap"
    found = read_logs(path, Reading(states=("/s.twist",)))
    moving = found.x[:, np.ptp(found.x, axis=0) > 0]
    np.testing.assert_allclose(moving, np.column_stack([X, -2 * X]))
    np.testing.assert_allclose(read_logs(path, Reading(states=("/s.twist.0.linear.x",))).x[:, 0], X)


def test_names_reach_nested_arrays_but_not_the_points_of_a_trajectory():
    store = get_typestore(Stores.EMPTY)
    texts = {
        "Point": "float64[] positions",
        "Values": "string[] interface_names\nfloat64[] values",
        "Dof": "string name\nfloat64 error",
        "State": "string[] joint_names\nPoint actual\nPoint[] points\nValues[] interface_values\nDof[] dofs",
    }
    store.register(
        {n: f for kind, text in texts.items() for n, f in get_types_from_msg(text, f"a/msg/{kind}").items()}
    )
    point, values, dof, state = (store.types[f"a/msg/{kind}"] for kind in texts)
    points = [point(np.array([2.0])), point(np.array([3.0]))]
    message = state(
        ["hip"], point(np.array([1.0])), points[:1], [values(["effort"], np.array([4.0]))], [dof("z", 5.0)]
    )
    assert dict(numbers("/s", message)) == {
        "/s.actual.positions.hip": 1,
        "/s.points.0.positions.hip": 2,
        "/s.interface_values.hip.values.effort": 4,
        "/s.dofs.z.error": 5,
    }


def test_a_topic_of_an_older_ros_release_is_decoded_by_that_release():
    with pytest.raises(InputError, match=r"Give --states some of .*\.max_range"):
        trajcert.inspect(INPUTS / "humble_range.db3")


@pytest.mark.parametrize("zeros", [0, 512])
def test_a_ulog_is_read_up_to_a_power_cut(tmp_path, zeros):
    path = write_ulog(tmp_path / "a.ulg", {("pos", 0): (20_000 * np.arange(50), np.column_stack([X, -X]))})
    path.write_bytes(path.read_bytes()[:-5] + bytes(zeros))
    found = read_logs(path, Reading())
    np.testing.assert_array_equal(found.x, np.column_stack([X, -X])[:49])
    assert any("cut short" in note for note in found.notes)
    assert trajcert.inspect(INPUTS / "power_off.ulg")["samples"] == 49


@pytest.mark.parametrize("flags", [{}, {"states": ("Y_id",)}, {"states": ("Y_id",), "time": "Time_id"}])
def test_cell_arrays_of_runs(tmp_path, flags):
    times, states = np.empty(2, object), np.empty(2, object)
    times[:], states[0], states[1] = [T, T[:30]], np.stack([X, -X]), 2 * np.stack([X, -X])[:, :30]
    savemat(tmp_path / "a.mat", {"Time_id": times, "Y_id": states, "dt": 0.02})
    found = read_logs(tmp_path / "a.mat", Reading(**flags))
    assert (found.states, found.offsets.tolist()) == (("Y_id.1", "Y_id.2"), [0, 50, 80])
    np.testing.assert_array_equal(found.x[:, 1], np.r_[-X, -2 * X[:30]])


def test_a_modelica_result_gives_its_states_and_units_past_an_event(tmp_path):
    rows = np.r_[0:21, 20:50]
    names = ["Time", "m.x", "m.der(x)", "k"]
    variables = {
        "Aclass": ["Atrajectory", "1.1", " ", "binNormal"],
        "name": names,
        "description": ["Time in [s]", "Position [m|mm]", "der(Position) [m/s]", "[:#(type=Integer)]"],
        "dataInfo": np.array([[0, 1, 0, -1], [2, -2, 0, -1], [2, 2, 0, -1], [1, 2, 0, 0]], np.int32),
        "data_1": np.array([[0, 3.0], [1, 3.0]]),
        "data_2": np.column_stack([T, -X])[rows],
    }
    variables["data_2"][20, 1] = 7  # the value just before the event
    savemat(tmp_path / "res.mat", variables, format="4")
    assert check(tmp_path / "res.mat", "m.x").units["m.x"] == "m"


def test_octave_structs_cells_ranges_and_arrays():
    def entry(name, kind, *lines):
        return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "", ""])

    text = "# Created by Octave 8.4.0\n" + "".join(
        [
            entry("s", "scalar struct", "# ndims: 2", " 1 1", "# length: 3"),
            entry("t", "double_range", "# base, limit, increment", "0 0.3 0.1"),
            entry("note", "string", "# elements: 1", "# length: 5", "1 2 3"),
            entry("x", "matrix", "# rows: 2", "# columns: 2", " 1 2", " NA 4"),
            entry("runs", "struct", "# ndims: 2", " 1 2", "# length: 1"),
            entry("y", "cell", "# rows: 1", "# columns: 2"),
            entry("<cell-element>", "scalar", "5"),
            entry("<cell-element>", "int16 matrix", "# ndims: 2", " 2 2", " 1", " 2", " 3", " 4"),
            entry("z", "complex scalar", "(1,2)"),
        ]
    )
    expected = {
        "s.t": [0, 0.1, 0.2, 3 * 0.1],
        "s.x": [[1, 2], [np.nan, 4]],
        "runs.1.y": [[5]],
        "runs.2.y": [[1, 3], [2, 4]],
    }
    np.testing.assert_equal(dict(octave_leaves(text)), expected)


def test_a_zone_that_is_an_offset_in_arrow_and_in_memory(tmp_path, capfd):
    stamps = pd.date_range("2024-03-01", periods=50, freq="20ms", tz=timezone(timedelta(hours=5, minutes=30)))
    frame = pd.DataFrame({"t": stamps, "x": X})
    feather.write_feather(table := pa.table(frame), tmp_path / "a.arrow")
    frame.set_index("t").rename_axis(None).to_parquet(tmp_path / "a.parquet")
    for logs in (frame, table, tmp_path / "a.arrow", tmp_path / "a.parquet"):
        check(logs, "x")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("style", ["hh:mm:ss.000", "[h]:mm:ss.000"])
def test_clock_times_in_a_workbook_may_pass_midnight(tmp_path, style):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "x"])
        sheet.write_column(1, 0, 1 + (T - 0.5) / 86400, book.add_format({"num_format": style}))
        sheet.write_column(1, 1, X)
    check(tmp_path / "a.xlsx", "x")


def test_thousands_that_a_workbook_stores_as_text_stay_thousands(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate(
            [["t", "x", "v"], [0.5, "1.000", 0], [1.5, "999,5", 1.234], [2.5, "1.018", -2]]
        ):
            sheet.write_row(k, 0, row)
    assert read_logs(tmp_path / "a.xlsx", Reading()).x.tolist() == [[1000, 0], [999.5, 1.234], [1018, -2]]


@pytest.mark.parametrize(
    ("header", "scale"),
    [("Source,CH1\nSecond,Volt", 1), ("x-axis,CH1\nsecond,Volt", 1), ("X(ms),CH1(V)", 1e3)],
)
def test_a_scope_names_its_time_by_the_unit(tmp_path, header, scale):
    rows = "".join(f"{t * scale:e},{x:e}\n" for t, x in zip(T, X, strict=True))
    (tmp_path / "a.csv").write_text(f"{header}\n{rows}")
    check(tmp_path / "a.csv", "CH1")


def test_a_scope_may_put_its_settings_beside_the_samples(tmp_path):
    settings = [
        "Record Length,5.0e+01",
        "Sample Interval,2.0e-02",
        ",",
        "Source,CH2",
        "Vertical Units,V",
        *[","] * 45,
    ]
    rows = (f"{setting},,  {t:f},  {x:f},\n" for setting, t, x in zip(settings, T, X, strict=True))
    (tmp_path / "a.csv").write_text("".join(rows))
    assert check(tmp_path / "a.csv", "CH2").units == {"CH2": "V"}
