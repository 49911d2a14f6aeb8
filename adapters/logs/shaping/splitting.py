"""From lines of text to rows of cells."""

from __future__ import annotations

import re

import polars as pl

from trajcert.adapters.logs.columns.numerals import unit_after
from trajcert.adapters.logs.shaping.header import is_comment, is_value

_QUOTED = r'"(?:[^"]|"")*"'
# A unit in brackets belongs to the name before it.
_WORD = rf"{_QUOTED}|[^\s\[(#%]\S*(?: [\[(][^\])]*[\])])?|\S+"
# A next line that starts with a number is a row of its own, whatever a stray quote suggests.
_BROKEN_CELL = re.compile(rb'(?<![^,;\t|\n])"(?:[^"\n]|""|\n(?![-+.\d]))*+"(?![^,;\t|\n])')
_LINES_TO_TELL = 50


def split_rows(content: bytes, separator: str) -> pl.DataFrame:
    """The columns `line` and `cells`. The separator " " stands for any run of blanks."""
    lines = _lines(content)
    line, cell = pl.col("text"), pl.element().str.strip_chars()
    quoted = b'"' in content
    if quoted and (lines["text"].str.count_matches('"', literal=True) % 2 == 1).any():
        lines = _lines(_BROKEN_CELL.sub(lambda match: match[0].replace(b"\n", b" "), content))
    if separator == " ":
        cells = line.str.extract_all(_WORD)
    elif quoted:
        cells = (line + separator).str.extract_all(rf"(?: *{_QUOTED} *|[^{separator}]*)[{separator}]")
        cell = pl.element().str.strip_suffix(separator).str.strip_chars()
    else:
        cells = line.str.split(separator)
    if quoted:
        cell = cell.str.replace(r'^=?"(.*)"$', "${1}").str.replace_all('""', '"').str.strip_chars()
    return lines.lazy().select("line", cells=cells.list.eval(cell)).collect(engine="streaming")


def _lines(content: bytes) -> pl.DataFrame:
    # The line in front keeps polars from taking the first bytes for the mark of a compressed file.
    lines = pl.read_lines(b"\n" + content).to_series().slice(1)
    return lines.alias("text").to_frame().with_row_index("line", 1)


def find_separator(head: bytes) -> str:
    """Judged on the last lines of `head`, which are past any preamble."""
    if declared := re.match(rb'"?sep=([,;\t|])', head, re.IGNORECASE):
        return declared[1].decode()
    lines = [line for line in head.split(b"\n") if re.search(rb"\d", line) and not is_comment(line.decode())]
    sample = b"\n".join(lines[-_LINES_TO_TELL:])
    shares = {}
    for separator in ";\t|, ":
        rows = [row for row in split_rows(sample, separator)["cells"].to_list() if sum(map(bool, row)) > 1]
        cells = [cell for row in rows for cell in row if cell]
        if rows and 2 * len(rows) >= len(lines[-_LINES_TO_TELL:]):
            shares[separator] = sum(bool(is_value(cell) or unit_after(cell)) for cell in cells) / len(cells)
            # Unlike commas and blanks, these stand in no number or date; but a tab may pad a comma.
            if separator in ";\t|" and shares[separator] and not any(cell.endswith(",") for cell in cells):
                return separator
    return max(shares, key=lambda separator: shares[separator], default="," if b",\n" in sample else ";")
