"""TDMS, MDF, HDF5, JSON Lines and LabVIEW's text."""

import gc
import gzip
import json
import sys

import h5py
import numpy as np
import pytest
from instrument_writers import WRITERS
from nptdms import ChannelObject, TdmsWriter

import trajcert
from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs

T = 0.02 * np.arange(50)
X = np.exp(-T)
SAME = {"x": (T, X, "mm"), "v": (T, -X, "mm/s")}


def check(path, x=X, t=T, **flags):
    found = read_logs(path, Reading(**flags))
    np.testing.assert_allclose(found.t - found.t[0], t - t[0], atol=1e-6)
    np.testing.assert_allclose(found.x[:, 0], x, atol=1e-6)
    return found


def tdms(path, *segments):
    with TdmsWriter(path) as writer:
        for channels in segments:
            writer.write_segment([ChannelObject(*channel) for channel in channels])
    return path


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.mat"])
def test_sensors_of_different_rates_are_aligned_within_the_stated_error(tmp_path, name):
    fast = 0.007 * np.arange(150)
    WRITERS[name](tmp_path / name, {"x": (T, X, "mm"), "v": (fast, np.sin(5 * fast), "mm/s")})
    found = check(tmp_path / name, states=("x", "v"))
    assert [found.units[state] for state in found.states] == ["mm", "mm/s"]
    assert (np.abs(found.x[:, 1] - np.sin(5 * T)) <= found.error[:, 1] + 1e-12).all()
    assert found.error.max() < 1e-3


@pytest.mark.parametrize("name", ["a.tdms", "a.mf4", "a.h5", "a.jsonl", "a.lvm"])
def test_the_content_tells_the_format(tmp_path, name):
    WRITERS[name](tmp_path / name, SAME)
    check((tmp_path / name).rename(tmp_path / "log.dat"), states=("x",))


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.tdms", "nptdms", "tdms"), ("a.mf4", "asammdf", "mdf"), ("a.h5", "h5py", "hdf5")],
)
def test_a_missing_library_gets_a_command_that_needs_no_source(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name, SAME)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"\[{extra}\]\. Install it with: .*pip install .*{module}"):
        trajcert.inspect(tmp_path / name)


def test_stated_units_must_agree_between_files(tmp_path):
    WRITERS["a.tdms"](tmp_path / "a.tdms", {"x": (T, X, "mm")})
    (tmp_path / "b.csv").write_text("t,x [m]\n0.0,1.5\n0.1,0.5\n")
    with pytest.raises(InputError, match=r"'x' in m, but .* has it in mm"):
        trajcert.inspect(tmp_path)


def test_weights_beside_the_logs_are_passed_over(tmp_path):
    WRITERS["a.h5"](tmp_path / "model.h5", SAME)
    assert trajcert.inspect(tmp_path, states="x")["samples"] == 50
    (tmp_path / "b.csv").write_text("t,x\n0.0,1.5\n0.1,0.5\n")
    assert trajcert.inspect(tmp_path)["samples"] == 2


def test_tdms_channels_begin_at_their_own_start_times(tmp_path):
    start, wave = np.datetime64("2024-03-01T10:00:00", "us"), {"wf_increment": 0.02, "wf_start_offset": 0.0}
    late = wave | {"wf_start_time": start + np.timedelta64(500, "ms")}
    path = tdms(
        tmp_path / "a.tdms", [("g", "x", X, wave | {"wf_start_time": start}), ("g", "v", T + 0.5, late)]
    )
    np.testing.assert_allclose(check(path, X[25:], T[25:]).x[:, 1], T[25:], atol=1e-6)


@pytest.mark.parametrize(
    "clock",
    [
        ("Time", 20 * np.arange(50), {"unit_string": "ms"}),
        ("stamp", np.datetime64("2024-03-01", "us") + np.timedelta64(20, "ms") * np.arange(50), {}),
    ],
)
def test_a_tdms_channel_of_times_overrides_the_increment(tmp_path, clock):
    found = check(tdms(tmp_path / "a.tdms", [("g", *clock), ("g", "x", X, {"wf_increment": 1.0})]))
    assert found.states == ("x",)


def test_tdms_without_times_needs_dt(tmp_path):
    path = tdms(tmp_path / "a.tdms", [("g", "x", X, {})])
    with pytest.raises(InputError, match=r"no times for 'x'.*--dt"):
        trajcert.inspect(path)
    check(path, dt=0.02)


def test_tdms_groups_are_runs_only_if_they_are_named_so(tmp_path):
    wave = {"wf_increment": 0.02}
    runs = tdms(tmp_path / "a.tdms", [("Run 1", "x", X, wave), ("Run 2", "x", -X, wave)])
    assert len(check(runs, np.r_[X, -X], np.r_[T, T])) == 2
    motors = tdms(tmp_path / "b.tdms", [("Motor 1", "x", X, wave), ("Motor 2", "x", -X, wave)])
    assert check(motors).states == ("Motor 1.x", "Motor 2.x")


def test_a_cut_tdms_file_is_read_up_to_the_cut(tmp_path, capfd):
    path = tdms(
        tmp_path / "a.tdms",
        *([("g", "t", T[k], {}), ("g", "x", X[k], {})] for k in np.split(np.arange(50), 2)),
    )
    path.write_bytes(path.read_bytes()[:-83])
    assert any("cut short" in note for note in check(path, X[:39], T[:39]).notes)
    assert capfd.readouterr() == ("", "")


def test_mdf_values_are_converted_and_invalid_ones_split_the_run(tmp_path):
    from asammdf import MDF, Signal

    counts, invalid = np.arange(50, dtype=np.int16) ** 2, np.arange(50) == 20
    with MDF(version="4.10") as file:
        scaled = Signal(
            counts, T, name="x", conversion={"a": 0.5, "b": -3, "unit": "bar"}, invalidation_bits=invalid
        )
        file.append([scaled, Signal(np.array([b"on"] * 50), T, name="mode", encoding="utf-8")])
        path = file.save(tmp_path / "a.mf4")
    found = check(path, 0.5 * counts[~invalid] - 3, T[~invalid])
    assert (found.states, found.units, len(found)) == (("x",), {"x": "bar"}, 2)


@pytest.mark.parametrize("attribute", [{"dt": 0.02}, {"dt_ms": 20}, {"SampleRate": 50}, {"fs_kHz": 0.05}])
def test_hdf5_sample_times_and_column_names_come_from_attributes(tmp_path, attribute):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(attribute)
        data = file.create_dataset("daq/data", data=np.column_stack([X, -X]).astype(">f8"))
        data.attrs.update(columns=["x", "v"], units=["m", "m/s"])
    assert check(tmp_path / "a.h5").units == {"x": "m", "v": "m/s"}


def test_hdf5_tables_packed_values_and_groups_of_runs(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["log"] = np.rec.fromarrays([T, X], names="t,x")
    assert check(tmp_path / "a.h5").states == ("x",)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        for k in (1, 2):
            file[f"data/episode_{k}/t"] = T
            packed = file.create_dataset(f"data/episode_{k}/x", data=np.round(k * X * 1e7).astype(np.int32))
            packed.attrs["scale_factor"] = 1e-7
    assert len(check(tmp_path / "b.h5", np.r_[X, 2 * X], np.r_[T, T])) == 2


def test_json_lines_as_python_writes_them(tmp_path):
    records = [{"t": t, "state": {"x": x}} for t, x in zip(T.tolist(), X.tolist(), strict=True)]
    records[0] = {"t": 0, "state": {"x": 1}}
    records[20]["state"]["x"] = float("nan")
    text = "".join(json.dumps(record) + "\r\n" for record in records)
    (tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(text[:-9].encode("utf-8-sig")))
    kept = np.r_[0:20, 21:49]
    assert check(tmp_path / "a.jsonl.gz", X[kept], T[kept]).states == ("state.x",)
    (tmp_path / "b.jsonl").write_text(text.replace('{"t": 0.1,', "reboot"))
    with pytest.raises(InputError, match="line 6 is no JSON object: 'reboot"):
        trajcert.inspect(tmp_path / "b.jsonl")


def test_json_senders_are_not_woven_into_one_signal_and_messages_split_no_run(tmp_path):
    records = [
        {"t": t, "topic": k, "x": sign * x}
        for t, x in zip(T, X, strict=True)
        for k, sign in (("a", 1), ("b", -1))
    ]
    records.insert(41, {"message": "brake released"})
    (tmp_path / "a.json").write_text(json.dumps(records, indent=1))
    found = check(tmp_path / "a.json")
    assert (len(found), found.states, found.x[:, 1].tolist()) == (1, ("a.x", "b.x"), (-X).tolist())


def test_a_cut_mdf_file_is_refused_without_a_traceback(tmp_path, monkeypatch):
    WRITERS["a.mf4"](path := tmp_path / "a.mf4", SAME)
    path.write_bytes(path.read_bytes()[:-300])
    monkeypatch.setattr(sys, "unraisablehook", (printed := []).append)
    with pytest.raises(InputError, match="could not read it as MDF"):
        trajcert.inspect(path)
    gc.collect()
    assert not printed


@pytest.mark.parametrize(("second", "runs"), [("00,5", 1), ("00,0", 2)])
def test_labview_segments_are_placed_by_their_dates_or_else_are_runs(tmp_path, second, runs):
    text = "LabVIEW Measurement\t\nDecimal_Separator\t,\nX_Columns\tNo\n***End_of_Header***\t\n"
    for stamp, part in zip(("00,0", second), np.split(X, 2), strict=True):
        text += f"\t\nDate\t2024/03/01\t\nTime\t10:00:{stamp}\t\nX0\t0,0E+0\t\nDelta_X\t0,020000\t\n"
        text += "***End_of_Header***\t\nX_Value\tx\tComment\n" + "".join(f"\t{x:.7f}\n" for x in part)
    (tmp_path / "a.lvm").write_text(text.replace(".", ","))
    assert len(check(tmp_path / "a.lvm", t=T if runs == 1 else np.r_[T[:25], T[:25]])) == runs
