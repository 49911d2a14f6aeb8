"""Channels as test labs save them. `channels` maps each name to its times, values and unit."""

import json

import h5py
import numpy as np
import polars as pl
import xlsxwriter
from scipy.io import savemat


def write_tdms(path, channels):
    """As waveforms where the times are even, and else in a group with a channel of times."""
    from nptdms import ChannelObject, TdmsWriter

    objects = []
    for name, (t, values, unit) in channels.items():
        properties = {"unit_string": unit}
        if np.ptp(np.diff(t)) < 1e-9:
            properties |= {"wf_increment": float(t[1] - t[0]), "wf_start_offset": float(t[0])}
        else:
            objects.append(ChannelObject(name, "Time", t, {"unit_string": "s"}))
        objects.append(ChannelObject(name, name, values, properties))
    with TdmsWriter(path) as writer:
        writer.write_segment(objects)


def write_mdf(path, channels, version="4.10"):
    from asammdf import MDF, Signal

    with MDF(version=version) as file:
        for name, (t, values, unit) in channels.items():
            file.append([Signal(values, t, name=name, unit=unit)])
        file.save(path).rename(path)


def write_hdf5(path, channels):
    with h5py.File(path, "w") as file:
        for name, (t, values, unit) in channels.items():
            file.create_dataset(f"test/{name}/time", data=1e3 * t).attrs["units"] = "ms"
            file.create_dataset(f"test/{name}/{name}", data=values).attrs["units"] = unit


def write_mat(path, channels):
    variables = {}
    for name, (t, values, _) in channels.items():
        if "t" not in variables or len(t) != len(variables["t"]):
            variables[f"t_{name}" if variables else "t"] = t
        variables[name] = values
    savemat(path, variables)


def write_json_lines(path, channels):
    """A line per value, with only that value's key."""
    records = [{"t": a, name: b} for name, (t, x, _) in channels.items() for a, b in zip(t, x, strict=True)]
    units = {"units": {name: unit for name, (_, _, unit) in channels.items()}}
    path.write_text("".join(json.dumps(r) + "\n" for r in [units, *sorted(records, key=lambda r: r["t"])]))


def write_long_csv(path, channels):
    parts = [pl.DataFrame({"t": t, "name": n, "value": x, "unit": u}) for n, (t, x, u) in channels.items()]
    pl.concat(parts).sort("t", maintain_order=True).write_csv(path)


def _rows(channels):
    """A title, the names, the units, and a row per time with empty cells where a channel has no sample."""
    by_time = [dict(zip(t.round(9), x, strict=True)) for t, x, _ in channels.values()]
    times = sorted({time for values in by_time for time in values})
    data = [[time, *(values.get(time) for values in by_time)] for time in times]
    return [["Motor 7, step test"], [], ["time", *channels], ["s", *(c[2] for c in channels.values())], *data]


def write_german_csv(path, channels):
    lines = (";".join("" if c is None else str(c).replace(".", ",") for c in row) for row in _rows(channels))
    path.write_text("\r\n".join(lines) + "\r\n")


def write_xlsx(path, channels):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for k, row in enumerate(_rows(channels)):
            sheet.write_row(k, 0, row)


def write_lvm(path, channels):
    """With an X column for each channel."""
    count = max(len(t) for t, _, _ in channels.values())
    columns = [[*map(str, v), *[""] * (count - len(v))] for t, x, _ in channels.values() for v in (t, x)]
    lines = [
        "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tMulti\n***End_of_Header***\t\n\t",
        "Y_Unit_Label\t" + "\t\t".join(unit for _, _, unit in channels.values()),
        "***End_of_Header***",
        "".join(f"X_Value\t{name}\t" for name in channels) + "Comment",
        *map("\t".join, zip(*columns, strict=True)),
    ]
    path.write_text("\r\n".join(lines) + "\r\n")


WRITERS = {
    "a.tdms": write_tdms,
    "a.mf4": write_mdf,
    "a.mdf": lambda path, channels: write_mdf(path, channels, "3.30"),
    "a.h5": write_hdf5,
    "a.mat": write_mat,
    "a.jsonl": write_json_lines,
    "long.csv": write_long_csv,
    "german.csv": write_german_csv,
    "a.xlsx": write_xlsx,
    "a.lvm": write_lvm,
}
