"""MATLAB's .mat files: plain arrays, structs, and Simulink's tout and xout."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from trajcert.adapters.logs.formats.known import first_bytes
from trajcert.adapters.logs.formats.mat_classic import classic_leaves
from trajcert.adapters.logs.formats.mat_hdf5 import hdf5_leaves
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.choice import within
from trajcert.adapters.logs.shaping.struct_runs import table_of_runs
from trajcert.adapters.logs.shaping.variables import variable_table
from trajcert.adapters.logs.table import Table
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


def read_matlab(path: Path, source: Source, reading: Reading) -> Table:
    is_hdf5 = first_bytes(path).startswith(b"\x89HDF", _HEADER)
    leaves = dict(hdf5_leaves(path, source)) if is_hdf5 else classic_leaves(path)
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
                f"{path}: {name!r} is an object of class {kind}, which only MATLAB can decode. "
                f"{remedy} it there: {_EXPORTS.get(kind, _OTHER_EXPORT).format(name)}"
            )
    table = table_of_runs(source, arrays, reading) or variable_table(source, arrays, reading, first=1)
    notes = (f"The {kind} object {name!r} was left out." for name, kind in objects.items())
    return replace(table, notes=(*table.notes, *notes))
