"""CSV that a spreadsheet opens without running anything in it."""

from __future__ import annotations

import csv
import io
import re

import polars as pl

# A spreadsheet set to another separator starts a new cell after a semicolon or a tab, quoted or not.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")
_ESCAPED = re.compile(r"(^|[;\t\r\n])'(?=[\s\"]*[=+\-@])")


def unescaped(text: str) -> str:
    """`text` as it was before `to_csv` wrote it."""
    return _ESCAPED.sub(r"\1", text)


def to_csv(table: pl.DataFrame) -> bytes:
    """Text that would be taken for a formula gets an apostrophe in front; numbers keep every digit."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [_FORMULA.sub(r"\1'", value) if isinstance(value, str) else value for value in row]
        for row in (table.columns, *table.iter_rows())
    )
    return text.getvalue().encode()
