"""Which of a file's named arrays are times, and which arrays each of them times."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from trajcert.adapters.logs.columns.names import is_time, stated_time_unit, time_unit
from trajcert.adapters.logs.reading import SECONDS_PER_UNIT, Reading
from trajcert.adapters.logs.shaping.axes import by_sample
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

OWN_CLOCK = re.compile(r"(?i)(t|time)_.+|.+_(t|time)")  # such as t_setpoint


def find_clocks(arrays: dict[str, Array], reading: Reading) -> list[str]:
    """The main times, then those of signals with another number of samples."""
    main = [n for n in arrays if (n == reading.time if reading.time else is_clock(n))]
    lengths = {arrays[name].shape for name in main}
    further = [
        name
        for name, t in arrays.items()
        if main
        and t.ndim == 1
        and t.shape not in lengths
        and (OWN_CLOCK.fullmatch(leaf(name)) or is_clock(name))
    ]
    return [*main, *(name for name in further if (arrays[name][1:] >= arrays[name][:-1]).all())]


def in_one_unit(
    source: Source, clocks: dict[str, Array], units: Mapping[str, str]
) -> tuple[dict[str, Array], str | None]:
    """The flat times of each clock, and their unit if the file states it apart from their names."""
    # Unsigned times would wrap where they step back.
    times = {n: (t.astype(np.int64) if t.dtype.kind == "u" else t).ravel() for n, t in clocks.items()}
    stated = {name: units.get(name) or stated_time_unit(leaf(name)) or "" for name in clocks}
    if len({time_unit(unit) or unit for unit in stated.values() if unit}) <= 1:
        return times, next((units[name] for name in clocks if name in units), None)
    known = {name: unit for name, text in stated.items() if (unit := time_unit(text))}
    if len(known) < len(clocks):
        raise InputError(
            f"{source.name}: the times {listed(clocks)} are in {listed(stated.values())}. "
            "Store all of them in seconds from one moment."
        )
    return {name: t * SECONDS_PER_UNIT[known[name]] for name, t in times.items()}, "s"


def is_clock(name: str) -> bool:
    return is_time(leaf(name)) or leaf(name).lower() in ("tout", "ts", "times", "timestamps")


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def repeat_shared_clock(arrays: dict[str, Array], clocks: list[str]) -> None:
    """Beside an array of shape (runs, samples, states), one row of times serves every run."""
    shapes = {array.shape[:2] for array in arrays.values() if array.ndim == 3}
    for clock in clocks:
        fitting = [shape for shape in shapes if shape[1:] == arrays[clock].shape]
        if len(fitting) == 1 and leaf(clock) != "tout":  # Simulink's third axis is never the states
            arrays[clock] = np.broadcast_to(arrays[clock], fitting[0])


def nearest(name: str, clocks: list[str], arrays: dict[str, Array]) -> list[str]:
    """The clocks that fit the array `name`: those of the innermost struct around it, else any."""
    fitting = [clock for clock in clocks if by_sample(arrays[name], arrays[clock].shape) is not None]
    scopes = {clock: clock.removesuffix(leaf(clock)) for clock in clocks}
    depth = max((len(scope) for scope in scopes.values() if name.startswith(scope)), default=None)
    return [c for c in fitting if depth is None or (name.startswith(scopes[c]) and len(scopes[c]) == depth)]
