"""The states of several logs, under one name and in one unit each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trajcert.adapters.logs.columns.names import matching, split_brackets, split_unit, standard_unit
from trajcert.adapters.logs.reading import Reading
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Rollouts


def with_plain_names(parts: list[Rollouts], reading: Reading) -> list[Rollouts]:
    """`parts` with their states named as in --states, or else without units. Units are never converted."""
    stated: dict[str, tuple[str, str]] = {}
    renamed = []
    for part in parts:
        source, notes, units = part.sources[0].name, [], {}
        names = tuple(_plain(column, part.states, reading) for column in part.states)
        if len(set(names)) < len(names):
            names = part.states
        steady = {column: split_brackets(column)[0] for column in part.steady_columns}
        if len({*steady.values(), *names}) < len(steady) + len(names):
            steady = {column: column for column in steady}
        for column, name in (*zip(part.states, names, strict=True), *steady.items()):
            if not (unit := part.units.get(column) or (split_unit(column)[1] if name != column else None)):
                continue
            units[name] = unit
            # A column that is neither a state nor stepped plays no part.
            if column in steady and not np.ptp(part.steady_columns[column]):
                continue
            first_unit, first_source = stated.setdefault(name, (unit, source))
            if standard_unit(unit) != standard_unit(first_unit):
                raise InputError(
                    f"{source} has {name!r} in {unit}, but {first_source} has it in {first_unit}. "
                    "Convert one of them, so that all logs use the same unit."
                )
            if column not in steady:
                notes.append(f"The state {name!r} is in {unit}.")
        columns = {name: part.steady_columns[column] for column, name in steady.items()}
        renamed.append(
            replace(part, states=names, notes=(*part.notes, *notes), units=units, steady_columns=columns)
        )
    return [_noting_assumed_units(old, new, stated) for old, new in zip(parts, renamed, strict=True)]


def with_unit(name: str, parts: list[Rollouts]) -> str:
    """The state `name` as it is written in a log that gives its unit, before `with_plain_names`."""
    columns = (
        f"{column} [{part.units[column]}]" if column in part.units else column
        for part in parts
        for column in matching(name, part.states)
    )
    return next((column for column in columns if split_unit(column)[1]), name)


def _plain(column: str, columns: tuple[str, ...], reading: Reading) -> str:
    asked = (name for name in reading.states or () if matching(name, columns) == [column])
    return next(asked, split_brackets(column)[0])


def _noting_assumed_units(old: Rollouts, new: Rollouts, stated: dict[str, tuple[str, str]]) -> Rollouts:
    notes = [
        f"Some logs give no unit for {name!r}; it is taken to be {stated[name][0]}, as in the others."
        for name, column in zip(new.states, old.states, strict=True)
        if name in stated and split_unit(column)[1] is None and column not in old.units
    ]
    return replace(new, notes=(*new.notes, *notes))
