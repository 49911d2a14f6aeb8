"""Plain HDF5 files: datasets, with their units and sample times in attributes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trajcert.adapters.extras import import_extra
from trajcert.adapters.logs.columns.names import plain_unit, split_unit, time_unit, words
from trajcert.adapters.logs.reading import SECONDS_PER_UNIT, Reading
from trajcert.adapters.logs.shaping.axes import columns_of, sample_shape
from trajcert.adapters.logs.shaping.clocks import is_clock
from trajcert.adapters.logs.shaping.recording import loaded, recording_table
from trajcert.adapters.logs.shaping.struct_runs import are_runs, joined
from trajcert.adapters.logs.shaping.variables import variable_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source

# HDF5 prescribes no attributes. These are the names in common use, without case or punctuation.
_UNITS = ("unit", "units", "unit_string")
_COLUMNS = ("columns", "column_names", "names", "labels", "channels", "channel_names")
_STEPS = ("dt", "sample_time", "sampling_time", "sample_period", "sample_interval", "wf_increment")
_RATES = ("fs", "rate", "sample_rate", "samplerate", "sampling_rate", "sampling_frequency")
_STARTS = ("t0", "start_time", "starting_time", "wf_start_offset")
_MISSING = ("fill_value", "missing_value")
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6}
_LARGEST = 10**9  # values in a dataset; a larger one holds images


def read_hdf5(path: Path, source: Source, reading: Reading) -> Table:
    h5py = import_extra("h5py", "hdf5", f"{source.name}: reading it")
    with h5py.File(path, "r") as file:
        group = file
        # Groups that only wrap everything else add nothing to the names.
        while len(inner := _children(h5py, group)) == 1 and isinstance(
            only := next(iter(inner.values())), h5py.Group
        ):
            group = only
        if "pandas_type" in group.attrs:
            raise InputError(
                f"{source.name}: is in pandas' own layout, which may hold pickled code. Convert it with "
                "pandas.read_hdf(FILE).to_parquet(NEW)."
            )
        groups = {name: node for name, node in inner.items() if isinstance(node, h5py.Group)}
        if are_runs(groups, reading):
            each = replace(reading, run=None)
            return joined(group.name, {n: _table(h5py, source, g, each) for n, g in groups.items()}, each)
        return _table(h5py, source, group, reading)


def _children(h5py: Any, group: Any) -> dict[str, Any]:
    """Links are not followed: the hash covers this file only."""
    return {n: group[n] for n in group if isinstance(group.get(n, getlink=True), h5py.HardLink)}


def _datasets(h5py: Any, group: Any, above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    for name, node in _children(h5py, group).items():
        if isinstance(node, h5py.Group) and node not in above:
            yield from ((f"{name}.{n}", found) for n, found in _datasets(h5py, node, (*above, group)))
        elif isinstance(node, h5py.Dataset) and node.shape and node.ndim <= 3 and 0 < node.size <= _LARGEST:
            if node.external or node.is_virtual:
                raise ValueError(f"{node.name!r} is stored in another file")
            yield name, node


def _table(h5py: Any, source: Source, group: Any, reading: Reading) -> Table:
    datasets = dict(_datasets(h5py, group))
    arrays, nodes = {}, {}
    units: dict[str, str] = {}
    for name, node in datasets.items():
        for field, values, unit in _fields(node):
            full = field if field and len(datasets) == 1 else f"{name}.{field}" if field else name
            arrays[full], nodes[full] = values, node
            units |= {full: unit} if unit else {}
    if reading.time is None and reading.dt is None and not any(map(is_clock, arrays)):
        signals = {
            column: loaded(_times(nodes[name], len(x)), x, units.get(name, ""))
            for name, array in arrays.items()
            if array.ndim < 3
            for column, x in columns_of(name, array, sample_shape(array), 0).items()
        }
        if any(signal.load()[0] is not None for signal in signals.values()):
            return recording_table(source, signals, reading)
    return variable_table(source, arrays, reading, first=0, units=units)


def _fields(node: Any) -> Iterator[tuple[str, Array, str]]:
    """The name, values and unit of each field or named column; or of the whole dataset, with no name."""
    if not (node.dtype.names or node.dtype.kind in "fiu"):
        return
    attributes, data = _attributes(node), node[()]
    names, units = (
        _texts(next((attributes[k] for k in keys if k in attributes), ())) for keys in (_COLUMNS, _UNITS)
    )
    if data.dtype.names:
        parts = {name: data[name] for name in data.dtype.names}
    elif data.ndim == 2 and len(set(names)) == len(names) and len(names) in data.shape:
        parts = dict(zip(names, data.T if len(names) == data.shape[1] else data, strict=True))
    else:
        parts = {"": data}
    if len(units) != len(parts):
        units = [""] * len(parts)
    for (name, values), unit in zip(parts.items(), units, strict=True):
        if values.dtype.kind in "fiu":
            yield name, _physical(values.astype(values.dtype.newbyteorder("=")), attributes), plain_unit(unit)


def _physical(values: Array, attributes: dict[str, Any]) -> Array:
    """Packed and missing values, as netCDF and the CF conventions mark them."""
    for key in _MISSING:
        if key in attributes and (missing := np.isin(values, attributes[key])).any():
            values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        return np.asarray(
            values.astype(float) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
        )
    return values


def _attributes(node: Any) -> dict[str, Any]:
    known = (*_UNITS, *_COLUMNS, *_MISSING, "scale_factor", "add_offset")
    return {words(key): node.attrs[key] for key in node.attrs if words(key) in known}


def _texts(value: Any) -> list[str]:
    items = np.atleast_1d(value).ravel().tolist()
    return [
        v.decode(errors="replace") if isinstance(v, bytes) else v for v in items if isinstance(v, bytes | str)
    ]


def _times(node: Any, samples: int) -> Array | None:
    """From the sample time or rate of the dataset, or of the nearest group around it that has one."""
    step = start = None
    for holder in _outwards(node):
        for key in holder.attrs:
            kind, unit = words(key), split_unit(key)[1]
            value = np.asarray(holder.attrs[key]) if kind in (*_STEPS, *_RATES, *_STARTS) else np.zeros(0)
            if value.size != 1 or value.dtype.kind not in "fiu":
                continue
            number, seconds = float(value.item()), SECONDS_PER_UNIT.get(time_unit(unit or "s") or "")
            if step is None and kind in _RATES and number > 0 and (unit or "Hz") in _HERTZ:
                step = 1 / (number * _HERTZ[unit or "Hz"])
            elif step is None and kind in _STEPS and number > 0 and seconds:
                step = number * seconds
            elif start is None and kind in _STARTS and seconds:
                start = number * seconds
    return None if step is None else (start or 0.0) + step * np.arange(samples)


def _outwards(node: Any) -> Iterator[Any]:
    yield node
    if node.name != "/":
        yield from _outwards(node.parent)
