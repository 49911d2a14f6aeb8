"""Which columns of a table hold the time, the run and the states."""

from __future__ import annotations

import re
from dataclasses import dataclass

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.table import Table
from trajcert.checks import listed

# A capital T is more often a temperature or a torque than a time.
_TIME = re.compile(r"t|(?i:time|timestamp)")
_RUN = re.compile(r"(?i)(rollout|run|episode|trajectory|trial)(_id|_index)?")
_COUNTER = re.compile(r"(?i)(.*_)?index|__index_level_\d+__")


@dataclass(frozen=True)
class Layout:
    time: str | None  # None when --dt gives the times
    run: str | None
    states: tuple[str, ...]
    notes: tuple[str, ...]


def choose_columns(table: Table, reading: Reading) -> Layout:
    columns, given = table.frame.columns, (reading.time, reading.run, *(reading.states or ()))
    for flag, name in zip(("--time", "--run", *["--states"] * (len(given) - 2)), given, strict=True):
        if name is not None and name not in columns:
            raise table.error(f"has no column {name!r}. Give {flag} one of {listed(columns)}.")
        if name is not None and given.count(name) > 1:
            raise table.error(f"{name!r} has two roles. Name it in only one of --time, --run and --states.")
    free = [name for name in columns if name not in given]
    time, run, notes = reading.time, reading.run, []
    if time is None and reading.dt is None:
        time = _by_name(table, free, _TIME, "--time")
        if time is None:
            raise table.error(
                f"no time column among {listed(columns)}. Name it with --time, or give the sample time "
                "in seconds with --dt."
            )
        notes.append(f"Time is the column {time!r}.")
    if run is None:
        run = _by_name(table, free, _RUN, "--run")
        notes.append("Found no run column." if run is None else f"Runs are told apart by the column {run!r}.")
    states = reading.states
    if states is None:
        numeric = (name for name in free if table.frame.schema[name].is_numeric())
        states = tuple(
            name for name in numeric if not any(p.fullmatch(name) for p in (_TIME, _RUN, _COUNTER))
        )
        notes.append(f"The states are the other numeric columns: {listed(states)}.")
    _check_states(table, states)
    if unused := [name for name in columns if name not in (time, run, *states)]:
        notes.append(f"Columns not used: {listed(unused)}.")
    return Layout(time, run, states, tuple(notes))


def _by_name(table: Table, columns: list[str], pattern: re.Pattern[str], flag: str) -> str | None:
    found = [name for name in columns if pattern.fullmatch(name)]
    if len(found) > 1:
        raise table.error(f"each of {listed(found)} could be the {flag[2:]} column. Choose with {flag}.")
    return found[0] if found else None


def _check_states(table: Table, states: tuple[str, ...]) -> None:
    if not states:
        raise table.error(
            f"no state among the columns {listed(table.frame.columns)}. "
            "A log needs a numeric column per state and a row per sample."
        )
    for column in map(table.frame.get_column, states):
        if not column.dtype.is_numeric():
            raise table.error(
                f"the state {column.name!r} holds {column.dtype} values, such as {column.head(1).to_list()}. "
                "Store one number per row there, or leave it out of --states."
            )
