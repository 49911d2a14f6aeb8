"""From columns of text cells to columns of numbers."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from trajcert.adapters.logs.columns.dates import DATE_OR_CLOCK
from trajcert.adapters.logs.columns.names import is_run, matching, split_brackets, standard_unit
from trajcert.adapters.logs.columns.numerals import (
    NUMBER,
    NUMBER_LIKE,
    marks_that_fit,
    to_numbers,
    unit_after,
    without_missing,
)
from trajcert.adapters.logs.columns.roles import needs_numbers
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.table import Table


def with_numbers(
    table: Table, lines: pl.Series, reading: Reading, mark: str | None, one_style: bool
) -> Table:
    """`mark` is the decimal mark, if known. With `one_style`, one column's mark settles it for the others."""
    names = table.frame.columns
    texts = {c.name: without_missing(c) for c in table.frame.iter_columns() if c.dtype == pl.String}
    units = dict(table.units)
    for name, cells in texts.items():
        if not is_run(name) and (found := _unit_in_cells(cells)):
            texts[name], units[name] = found
    fitting = {name: marks_that_fit(cells) for name, cells in texts.items()}
    evident = {marks[0] for marks in fitting.values() if len(marks) == 1}
    if mark is None and one_style and len(evident) == 1:
        mark = next(iter(evident))
    columns, notes = {}, []
    for column in table.frame.iter_columns():
        name = column.name
        columns[name] = column
        if name not in texts:
            continue
        cells, marks, strict = texts[name], fitting[name], needs_numbers(name, names, reading)
        if not marks:
            if strict:
                _refuse_stray_text(table, cells, lines)
            continue
        if len(marks) > 1 and mark is None and (unclear := cells.str.contains("[.,]")).any():
            if strict:
                row = unclear.arg_true()[0]
                raise table.error(
                    f"line {lines[row]} has {cells[row]!r} in the column {name!r}, and nothing tells whether "
                    "its mark sets off decimals or thousands. Add a first line '# decimal mark: .' or "
                    "'# decimal mark: ,'."
                )
            continue
        numbers = to_numbers(cells, mark if mark in marks else marks[0])
        if (
            len(marks) > 1
            and (grouped := cells.filter(cells.str.contains("," if mark == "." else r"\."))).len()
        ):
            notes.append(f"{grouped[0]!r} in {name!r} is read as thousands, as the decimal mark is {mark!r}.")
        if cells.null_count() == len(cells) and column.fill_null("").ne("").any():
            numbers = numbers.cast(pl.Float64).fill_null(float("nan"))  # a dead sensor is still a state
        # The runs 1.1 and 1.10 are two.
        is_id = is_run(name) or (reading.run is not None and name in matching(reading.run, names))
        if not is_id or numbers.n_unique() == cells.n_unique():
            columns[name] = numbers
    if "," in evident or mark == ",":
        notes.append("the decimal mark is a comma.")
    return replace(
        table, frame=pl.DataFrame(columns), notes=(*table.notes, *map(table.note, notes)), units=units
    )


def _unit_in_cells(cells: pl.Series) -> tuple[pl.Series, str] | None:
    """The numbers and their unit, if the same one is written after each and the header has no other."""
    if not (unit := unit_after(next(iter(cells.drop_nulls().head(1)), ""))):
        return None
    if standard_unit(split_brackets(cells.name)[1] or unit) != standard_unit(unit):
        return None
    cell = pl.first()
    numbers = cells.to_frame().select(cell.str.strip_suffix(unit).str.strip_chars()).to_series()
    return (numbers, unit) if ((numbers != cells).all() and marks_that_fit(numbers)) else None


def _refuse_stray_text(table: Table, cells: pl.Series, lines: pl.Series) -> None:
    """A column without a single number is text. One with any is a state, whose faults must not hide it."""
    fits = max((cells.str.contains(pattern) for pattern in NUMBER.values()), key=lambda fit: fit.sum())
    if fits.any() or (cells.str.contains(NUMBER_LIKE) & ~cells.str.contains(DATE_OR_CLOCK)).any():
        row = (~fits).arg_true()[0]
        raise table.error(
            f"line {lines[row]} has {cells[row][:60]!r} in the column {cells.name!r}, which is not a number "
            "like the others. Correct it, empty the cell to split the run there, or leave the column out "
            "with --states."
        )
