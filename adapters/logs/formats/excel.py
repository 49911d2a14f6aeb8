"""Excel and OpenDocument workbooks."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from trajcert.adapters.extras import import_extra
from trajcert.adapters.logs.columns.names import may_be_time
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.grid import NO_DATA, body_cells, finish
from trajcert.adapters.logs.shaping.header import HEAD_ROWS, find_header
from trajcert.adapters.logs.table import Table
from trajcert.adapters.text_files import read_bytes
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_LARGEST_EXACT = 2.0**53
_DAY_ZERO = r"^1899-12-3[01] "  # a clock time is stored as a time of this day, and 24:00 as 1 January 1900


def read_excel(path: Path, source: Source, reading: Reading) -> Table:
    table = Table(pl.DataFrame(), source)
    fastexcel = import_extra("fastexcel", "excel", f"{source.name}: reading it")
    try:
        book = fastexcel.read_excel(read_bytes(path))
        sheets = {name: _rows(book, name) for name in book.sheet_names}
    except fastexcel.FastExcelError as error:
        cause = str(error).partition("\n")[0]
        raise table.error(
            f"trajcert could not read it as a workbook ({cause}). Save it again, without a password, or as "
            "CSV."
        ) from error
    found = {name: find_header(rows["cells"].head(HEAD_ROWS).to_list()) for name, rows in sheets.items()}
    headers = {name: header for name, header in found.items() if header}
    timed = [
        name
        for name, header in headers.items()
        if any(may_be_time(column) or column == reading.time for column in header.names)
    ]
    logs = timed or list(headers)
    if not logs:
        raise table.error(NO_DATA)
    if len(logs) > 1:
        raise table.error(
            f"each of the sheets {listed(logs)} could be the log. Save each as a file of its own."
        )
    name = logs[0]
    if len(sheets) > 1:
        table = replace(table, notes=(table.note(f"read the sheet {name!r} of {listed(sheets)}."),))
    # Numbers that are stored as text follow their author's habits, not those of the true numbers.
    return finish(*body_cells(table, sheets[name], headers[name], reading), headers[name], reading, False)


def _rows(book: Any, name: str) -> pl.DataFrame:
    """The columns `line` and `cells`. As text, fastexcel rounds numbers, so they are read a second time."""
    # It also takes the text '1.000' for a number, but only a true number for a boolean.
    texts, numbers, truths = (
        book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype).to_polars()
        for dtype in ("string", "float", "boolean")
    )
    if texts.is_empty():
        return pl.DataFrame(schema={"line": pl.UInt32, "cells": pl.List(pl.String)})
    cells = pl.DataFrame(
        {str(k): _spelt(*column) for k, column in enumerate(zip(texts, numbers, truths, strict=True))}
    )
    return cells.select(cells=pl.concat_list(pl.all())).with_row_index("line", 1)


def _spelt(texts: pl.Series, numbers: pl.Series, truths: pl.Series) -> pl.Series:
    text, number = pl.col("text").str.strip_chars(), pl.col("number")
    if texts.str.contains(_DAY_ZERO).any():
        text = text.str.replace(_DAY_ZERO, "").str.replace(r"^1900-01-(\d\d) ", "${1} days ")
    digits = number.cast(pl.String)
    spelt = (
        pl.when(number.is_null() | pl.col("truth").is_null() | text.cast(pl.Float64, strict=False).is_null())
        .then(text.fill_null(""))
        .when(number.abs() >= _LARGEST_EXACT)
        .then(text)
        .when(number == number.round())
        .then(number.cast(pl.Int64, strict=False).cast(pl.String))
        .when(digits.str.contains(r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"))
        .then(digits + "0")  # so that 1.234 cannot be thousands
        .otherwise(digits)
    )
    return (
        pl.DataFrame({"text": texts, "number": numbers, "truth": truths})
        .select(spelt.fill_null(""))
        .to_series()
    )
