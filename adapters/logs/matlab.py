"""MATLAB's .mat files: plain arrays, structs, and Simulink's tout and xout."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from trajcert.adapters.logs.choice import within
from trajcert.adapters.logs.extras import import_extra
from trajcert.adapters.logs.formats import first_bytes
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.struct_runs import table_of_runs
from trajcert.adapters.logs.table import Table
from trajcert.adapters.logs.variables import variable_table
from trajcert.arrays import Array
from trajcert.errors import InputError
from trajcert.rollouts import Source

# By full name, each array, or the class of an object that only MATLAB can decode.
Leaves: TypeAlias = Iterator[tuple[str, "Array | str"]]

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_EXPORTS = {
    "timeseries": "t = {0}.Time; x = squeeze({0}.Data); save('log.mat', 't', 'x')",
    "table": "writetable({0}, 'log.csv')",
    "timetable": "writetimetable({0}, 'log.csv')",
    "duration": "t = seconds({0}); save('log.mat', 't', '-append')",
    "datetime": "t = seconds({0} - {0}(1)); save('log.mat', 't', '-append')",
    "Simulink.SimulationData.Dataset": "writetimetable(extractTimetable({0}), 'log.csv')",
    "Simulink.SimulationOutput": "writetimetable(extractTimetable({0}.xout), 'log.csv')",
}
_OTHER_EXPORT = "s = struct({0}); save('log.mat', '-struct', 's')"


def read_matlab(path: Path, source: Source, reading: Reading) -> Table:
    is_hdf5 = first_bytes(path).startswith((b"MATLAB 7.3", b"\x89HDF"))
    leaves = dict(_hdf5_file(path, source) if is_hdf5 else _classic_file(path))
    arrays = {name: leaf for name, leaf in leaves.items() if not isinstance(leaf, str)}
    objects = {name: leaf for name, leaf in leaves.items() if isinstance(leaf, str)}
    for name, kind in objects.items():
        wanted = any(
            within(s, name) or within(name, s) for s in (*(reading.states or ()), reading.time or "")
        )
        # Beside an object that may hold the states, the plain arrays are no plain choice.
        if wanted or (reading.states is None and (kind in _EXPORTS or not arrays)):
            remedy = "Choose plain arrays with --states, or export" if arrays and not wanted else "Export"
            raise InputError(
                f"{path}: {name!r} is a {kind} object, which only MATLAB can decode. {remedy} it there: "
                f"{_EXPORTS.get(kind, _OTHER_EXPORT).format(name)}"
            )
    table = table_of_runs(source, arrays, reading) or variable_table(source, arrays, reading, first=1)
    notes = (f"The {kind} object {name!r} was left out." for name, kind in objects.items())
    return replace(table, notes=(*table.notes, *notes))


def _items(name: str, items: list[Any]) -> list[tuple[str, Any]]:
    return [(name, items[0])] if len(items) == 1 else [(f"{name}.{k}", v) for k, v in enumerate(items, 1)]


def _classic_file(path: Path) -> Leaves:
    from scipy.io import loadmat

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Whole doubles are stored as integers; mat_dtype restores them, but drops imaginary parts.
        stored, restored = loadmat(file), loadmat(file, mat_dtype=True)
    names = [name for name in stored if not name.startswith("__")]
    complex_names = {n for name in names for n, leaf in _classic(name, stored[name]) if np.iscomplexobj(leaf)}
    for name in names:
        yield from ((n, leaf) for n, leaf in _classic(name, restored[name]) if n not in complex_names)


def _classic(name: str, value: Any) -> Leaves:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        own_name, _, kind = (_text(part) for part in tuple(value.ravel()[0])[:3])
        yield own_name or name, kind
    elif isinstance(value, MatlabObject):
        yield name, value.classname
    elif isinstance(value, str) and value.startswith("Read error"):  # what scipy puts in a variable's place
        raise ValueError(value)
    elif not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction):
        return
    elif value.dtype.names:
        for label, item in _items(name, list(value.ravel("F"))):
            for field in value.dtype.names:
                yield from _classic(f"{label}.{field}", item[field])
    elif value.dtype == object:
        for label, item in _items(name, list(value.ravel("F"))):
            yield from _classic(label, item)
    elif value.dtype.kind in "fiuc":
        yield name, value.astype(value.dtype.newbyteorder("="), copy=False)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _hdf5_file(path: Path, source: Source) -> Leaves:
    h5py = import_extra("h5py", "matlab", source)
    with h5py.File(path, "r") as file:
        for name, node in _children(h5py, file):
            if not name.startswith("#"):
                yield from _hdf5(h5py, name, node)


def _children(h5py: Any, group: Any) -> list[tuple[str, Any]]:
    """In the order of a struct's fields. Links are not followed: the hash covers this file only."""
    order = [b"".join(name).decode() for name in group.attrs.get("MATLAB_fields", ())] or list(group)
    return [(n, group[n]) for n in order if isinstance(group.get(n, getlink=True), h5py.HardLink)]


def _hdf5(h5py: Any, name: str, node: Any) -> Leaves:
    kind = _text(node.attrs.get("MATLAB_class", ""))
    if "MATLAB_object_decode" in node.attrs:
        yield name, kind
    elif "MATLAB_sparse" in node.attrs or "MATLAB_empty" in node.attrs:
        return
    elif isinstance(node, h5py.Group):
        for field, child in _children(h5py, node):
            # An array of structs keeps, per field, references that have no class of their own.
            if "MATLAB_class" not in child.attrs and getattr(child, "dtype", None) == h5py.ref_dtype:
                for label, reference in _items(name, list(child[()].ravel())):
                    yield from _hdf5(h5py, f"{label}.{field}", node.file[reference])
            else:
                yield from _hdf5(h5py, f"{name}.{field}", child)
    elif node.external or node.is_virtual:
        raise ValueError(f"{name!r} is stored in another file")
    elif kind == "cell":
        for label, reference in _items(name, list(node[()].ravel())):
            yield from _hdf5(h5py, label, node.file[reference])
    elif kind in _NUMERIC and node.dtype.kind in "fiu":
        yield name, node[()].T  # MATLAB stores columns first
