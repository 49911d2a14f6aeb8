"""Which columns of a table hold the time, the run and the states."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from trajcert.adapters.logs.columns.bookkeeping import is_clock, is_constant, is_counter, is_row_label
from trajcert.adapters.logs.columns.names import is_remark, is_run, is_time, matching, may_be_time, words
from trajcert.adapters.logs.columns.numerals import NUMBER_LIKE, without_missing
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.table import Table
from trajcert.core.validation import listed


@dataclass(frozen=True)
class Layout:
    time: str | None  # None when --dt gives the times
    run: str | None
    states: tuple[str, ...]
    notes: tuple[str, ...]


def choose_columns(table: Table, reading: Reading) -> Layout:
    columns = table.frame.columns
    notes: list[str] = []
    time = None if reading.time is None else _named(table, "--time", reading.time, notes)
    run = None if reading.run is None else _named(table, "--run", reading.run, notes)
    states = tuple(_named(table, "--states", name, notes) for name in reading.states or ())
    given = (time, run, *states)
    for name in given:
        if name is not None and given.count(name) > 1:
            raise table.error(f"{name!r} has two roles. Name it in only one of --time, --run and --states.")
    free = [name for name in columns if name not in given]
    if time is None and reading.dt is None:
        time = _find_time(table, free, needed=reading.period is None)
        notes.append("The rows are one period apart." if time is None else f"Time is the column {time!r}.")
    if run is None:
        run = _only(table, [name for name in free if is_run(name)], "--run")
        notes.append("Found no run column." if run is None else f"Runs are told apart by the column {run!r}.")
    if not states:
        states = _find_states(table, [name for name in free if name not in (time, run)], notes)
    _check_states(table, states)
    if unused := [name for name in columns if name not in (time, run, *states)]:
        notes.append(f"Columns not used: {listed(unused)}.")
    return Layout(time, run, states, tuple(notes))


def needs_numbers(name: str, names: list[str], reading: Reading) -> bool:
    """Whether stray text among this column's numbers is a fault. In a run's id or a remark it is not."""
    if reading.run is not None and name in matching(reading.run, names):
        return False
    if any(name in matching(wanted, names) for wanted in (reading.time, *(reading.states or ())) if wanted):
        return True
    if is_time(name):
        return reading.dt is None and reading.time is None
    return reading.states is None and not (is_run(name) or is_remark(name))


def _named(table: Table, flag: str, wanted: str, notes: list[str]) -> str:
    found = matching(wanted, table.frame.columns)
    if not found:
        raise table.error(f"has no column {wanted!r}. Give {flag} one of {listed(table.frame.columns)}.")
    if len(found) > 1:
        raise table.error(f"{wanted!r} may mean each of {listed(found)}. Give {flag} the name in full.")
    if found[0] != wanted:
        notes.append(f"{flag} {wanted!r} is the column {found[0]!r}.")
    return found[0]


def _find_time(table: Table, free: list[str], needed: bool) -> str | None:
    found = [name for name in free if is_time(name)]
    found = found or [name for name in free if is_clock(table.frame.get_column(name))]
    # A date beside another time only says on which day that is.
    found = [name for name in found if words(name) not in ("date", "datum")] or found
    if (time := _only(table, found, "--time")) is None and needed:
        raise table.error(
            f"no time column among {listed(table.frame.columns)}. Name it with --time, or give the sample "
            "time in seconds with --dt."
        )
    return time


def _only(table: Table, found: list[str], flag: str) -> str | None:
    if len(found) > 1:
        raise table.error(f"each of {listed(found)} could be the {flag[2:]} column. Choose with {flag}.")
    return found[0] if found else None


def _find_states(table: Table, free: list[str], notes: list[str]) -> tuple[str, ...]:
    kinds = {name: _kind(table, table.frame.get_column(name)) for name in free}
    # Where nothing moves, the system is at rest, and the constants are its state.
    chosen = "state" if "state" in kinds.values() else "constant"
    states = tuple(name for name in free if kinds[name] == chosen)
    notes.append(f"The states are the other numeric columns: {listed(states)}.")
    if others := [f"{name!r} ({kind})" for name, kind in kinds.items() if kind != chosen]:
        notes.append(f"Not taken as states: {', '.join(others)}. --states overrides that.")
    return states


def _kind(table: Table, column: pl.Series) -> str:
    name = column.name
    if is_run(name):
        return "a run's id"
    if is_row_label(name):
        return "the table's index"
    if column.null_count() == len(column):
        if is_remark(name):
            return "empty"
        # A dead sensor: without its state, the rest would pass for the whole system.
        raise table.error(f"the column {name!r} is empty. If it is no state, name the states with --states.")
    if column.dtype == pl.String and not (is_remark(name) or may_be_time(name)):
        _refuse_numbers_as_text(table, column)
    if is_time(name):
        return "a time"
    if not column.dtype.is_numeric():
        return "text" if column.dtype == pl.String else "not numbers"
    if is_constant(column):
        return "constant"
    return "a counter" if is_counter(column) else "a time" if is_clock(column) else "state"


def _refuse_numbers_as_text(table: Table, column: pl.Series) -> None:
    """One 'OVERLOAD' makes text of a column. Without that state, the rest would pass for the whole system."""
    cells = without_missing(column.str.strip_chars())
    numbers = cells.cast(pl.Float64, strict=False).is_not_null()
    if (numbers | (cells.str.contains(NUMBER_LIKE) & ~cells.str.contains(r"^\d+-\d+-\d+$"))).any():
        row = (cells.is_not_null() & ~numbers).arg_max() or 0
        raise table.error(
            f"the column {column.name!r} holds numbers as text: row {row + table.first_row} has "
            f"{column[row]!r}. Store numbers there, or name the states with --states."
        )


def _check_states(table: Table, states: tuple[str, ...]) -> None:
    if not states:
        raise table.error(
            f"no state among the columns {listed(table.frame.columns)}. "
            "A log needs a numeric column per state and a row per sample; --states names them."
        )
    for column in map(table.frame.get_column, states):
        if not column.dtype.is_numeric():
            raise table.error(
                f"the state {column.name!r} holds {column.dtype} values, such as {column.head(1).to_list()}. "
                "Store one number per row there, or leave it out of --states."
            )
