"""MATLAB's .mat files: plain arrays, structs, and Simulink's tout and xout."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from trajcert.adapters.logs.formats.known import first_bytes
from trajcert.adapters.logs.formats.mat_classic import classic_leaves
from trajcert.adapters.logs.formats.mat_hdf5 import hdf5_leaves
from trajcert.adapters.logs.formats.modelica import is_modelica_result, modelica_table
from trajcert.adapters.logs.formats.octave import octave_leaves
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.choice import within
from trajcert.adapters.logs.shaping.struct_runs import table_of_runs
from trajcert.adapters.logs.shaping.variables import variable_table
from trajcert.adapters.logs.table import Table
from trajcert.adapters.text_files import decode
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source

_HEADER = 512  # bytes before the HDF5 data. The version in its text is not reliable.
_EXPORTS = {
    "timeseries": "t = {0}.Time; x = squeeze({0}.Data); save('exported.mat', 't', 'x')",
    "table": "writetable({0}, 'exported.csv')",
    "timetable": "writetimetable({0}, 'exported.csv')",
    "duration": "{0} = seconds({0}); save('exported.mat')",
    "datetime": "{0} = seconds({0} - {0}(1)); save('exported.mat')",
    "Simulink.SimulationData.Dataset": "writetimetable(extractTimetable({0}), 'exported.csv')",
    "Simulink.SimulationOutput": "writetimetable(extractTimetable({0}.xout), 'exported.csv')",
}
_OTHER_EXPORT = "s = struct({0}); save('exported.mat', '-struct', 's')"
# Text, code and models. An object of any other class may hold signals.
_NO_SIGNALS = (
    "string",
    "categorical",
    "function_handle",
    "inline",
    "sym",
    "tf",
    "ss",
    "zpk",
    "pid",
    "pidstd",
)


def read_matlab(path: Path, source: Source, reading: Reading) -> Table:
    is_hdf5 = first_bytes(path).startswith(b"\x89HDF", _HEADER)
    leaves = dict(hdf5_leaves(path, source)) if is_hdf5 else classic_leaves(path)
    if is_modelica_result(leaves):
        return modelica_table(source, leaves, reading)
    return _workspace_table(source, leaves, reading)


def read_octave(path: Path, source: Source, reading: Reading) -> Table:
    return _workspace_table(source, dict(octave_leaves(decode(path, path.read_bytes()))), reading)


def _workspace_table(source: Source, leaves: dict[str, Any], reading: Reading) -> Table:
    arrays = {name: leaf for name, leaf in leaves.items() if not isinstance(leaf, str)}
    objects = {name: leaf for name, leaf in leaves.items() if isinstance(leaf, str)}
    asked = (*(reading.states or ()), reading.time or "")
    wanted = [name for name in objects if any(within(s, name) or within(name, s) for s in asked)]
    # Beside an object that may hold the states, the plain arrays are no plain choice.
    doubtful = [name for name, kind in objects.items() if kind not in _NO_SIGNALS or not arrays]
    if blocking := wanted or (doubtful if reading.states is None else []):
        remedy = "Choose plain arrays with --states, or export" if arrays and not wanted else "Export"
        export = _EXPORTS.get(objects[blocking[0]], _OTHER_EXPORT).format(blocking[0])
        found = ", ".join(f"{name!r} ({kind})" for name, kind in objects.items())
        raise InputError(
            f"{source.name}: holds objects that only MATLAB can decode: {found}. "
            f"{remedy} {blocking[0]!r} there: {export}"
        )
    table = table_of_runs(source, arrays, reading) or variable_table(source, arrays, reading, first=1)
    notes = (f"The {kind} object {name!r} was left out." for name, kind in objects.items())
    return replace(table, notes=(*table.notes, *notes))
