"""The result of a Dymola or OpenModelica simulation: a version 4 .mat file with tables of names and data."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import numpy as np

from trajcert.adapters.logs.columns.names import plain_unit
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.recording import Signal, recording_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.rollouts import Source

_UNIT = re.compile(r"\[([^\[\]|:]*)(?:[|:][^\[\]]*)?\]$")  # ends a description: [unit|unit on display]
_TIME, _PARAMETERS = 0, 1  # the tables that dataInfo may name, beside 2 for the trajectories


def is_modelica_result(matrices: dict[str, Any]) -> bool:
    kind = matrices.get("Aclass")
    return isinstance(kind, np.ndarray) and kind.dtype.kind == "U" and _lines(kind)[0] == "Atrajectory"


def modelica_table(source: Source, matrices: dict[str, Array], reading: Reading) -> Table:
    if "binTrans" in _lines(matrices["Aclass"]):
        matrices = {name: matrix.T for name, matrix in matrices.items()}
    names, data = _lines(matrices["name"]), matrices["data_2"]
    # An event is written twice, before and after. What holds from then on is the later row.
    rows = np.r_[np.diff(data[:, 0]) != 0, True]
    t = data[rows, 0]

    def load(table: int, column: int) -> tuple[Array, Array]:
        values = matrices[f"data_{table}"][:, abs(column) - 1]
        # An alias points to another variable's column, with a minus if it is that variable's negative.
        return t, np.sign(column) * (np.full(len(t), values[0]) if table == _PARAMETERS else values[rows])

    signals: dict[str, Signal] = {}
    varying: dict[str, int] = {}  # the column of each variable that is no parameter
    described = _lines(matrices["description"]) or [""] * len(names)
    for name, text, (table, column) in zip(
        names, described, matrices["dataInfo"][:, :2].astype(int), strict=True
    ):
        if table != _TIME and name.lower() != "time":
            unit = _UNIT.search(text)
            signals[name] = Signal(partial(load, table, column), plain_unit(unit[1]) if unit else "")
            varying |= {name: abs(column)} if table != _PARAMETERS else {}
    states = [name for name in varying if _derivatives(name) & signals.keys()]
    # Aliases repeat one signal, so only the first name of each column is a state.
    first = {varying[name]: name for name in reversed(states)}
    usual = [name for name in states if name in first.values()]
    notes = ["The states are the variables whose derivatives the result holds."] * (not reading.states)
    return recording_table(source, signals, reading, notes if usual else (), usual)


def _derivatives(name: str) -> set[str]:
    """As OpenModelica and as Dymola write it."""
    scope, dot, last = name.rpartition(".")
    return {f"der({name})", f"{scope}{dot}der({last})"}


def _lines(characters: Array) -> list[str]:
    """SciPy takes each byte for a character, but the tools write UTF-8."""
    rows = ("".join(row).rstrip(" \0") for row in characters)
    return [row.encode("latin-1", "replace").decode(errors="replace") for row in rows]
