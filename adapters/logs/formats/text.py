"""CSV, TSV and other text with a row per line."""

from __future__ import annotations

import gzip
import re
import statistics
import zlib
from dataclasses import replace
from pathlib import Path

import polars as pl

from trajcert.adapters.logs.columns.names import is_run
from trajcert.adapters.logs.columns.numerals import marks_that_fit, to_numbers, without_missing
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.grid import NO_DATA, body_cells, finish
from trajcert.adapters.logs.shaping.header import HEAD_ROWS, Header, find_header, is_value
from trajcert.adapters.logs.shaping.splitting import find_separator, split_rows
from trajcert.adapters.logs.table import Table
from trajcert.adapters.text_files import read_bytes, to_utf8
from trajcert.core.rollouts import Source

_TAIL_ROWS = 20
_AMPLE_DECIMALS = 6  # a number that is cut after these is as good as whole


def read_text(path: Path, source: Source, reading: Reading) -> Table:
    table = Table(pl.DataFrame(), source)
    content, code_page = to_utf8(path, unpacked(table, read_bytes(path)))
    if b"\0" in content:
        raise table.error("not a known log format: it is not text. Export the log as CSV or Parquet.")
    notes = [f"is not UTF-8, so its names are read as {code_page}."] if code_page else []
    content = _without_side_header(content)
    head = content[: _line_start(content, HEAD_ROWS)]
    separator = find_separator(head)
    if ends_cut(content, separator):
        content = content[: content.rfind(b"\n") + 1]
        head = head[: len(content)]
        notes.append("left out the last line, which has no line end and seems cut short.")
    table = replace(table, notes=tuple(map(table.note, notes)))
    rows = _rows(head, separator)
    header = find_header(rows["cells"].to_list())
    if header is None:
        raise table.error(NO_DATA)
    if (
        separator == ","
        and header.decimal_mark is None
        and b'"' not in head[_line_start(head, header.start) :]
    ):
        header = replace(header, decimal_mark=".")
    if len(head) < len(content):
        if regular := _read_regular(content, separator, rows, header, reading):
            frame, mark = regular
            lines = pl.int_range(header.start + 1, header.start + 1 + frame.height, eager=True)
            return finish(replace(table, frame=frame), lines, replace(header, decimal_mark=mark), reading)
        rows = _rows(content, separator)
    return finish(*body_cells(table, rows, header, reading), header, reading)


def unpacked(table: Table, content: bytes) -> bytes:
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise table.error(f"not a readable gzip file ({error}). Copy or compress it again.") from error


def _without_side_header(content: bytes) -> bytes:
    """Tektronix scopes put their settings in three columns to the left of the times and the values."""
    if not re.match(rb'"?Record Length"?,[^,\n]*,[^,\n]*, *[-+\d.eE]+, *[-+\d.eE]+,? *\n', content):
        return content
    source, unit = (
        re.search(rb'(?m)^"?%s"?,"?(\w+)' % key, content) for key in (b"Source", b"Vertical Units")
    )
    names = b"time [s]," + (source[1] if source else b"signal") + (b" [%s]" % unit[1] if unit else b"")
    return names + b"\n" + re.sub(rb"(?m)^(?:[^,\n]*,){3}", b"", content)


def _rows(content: bytes, separator: str) -> pl.DataFrame:
    if separator == " ":  # a comment sign is no cell of its own
        content = re.sub(rb"(?m)^[ \t]*([#%])[ \t]+", rb"\1", content)
    return split_rows(content, separator)


def _line_start(content: bytes, index: int) -> int:
    place = 0
    for _ in range(index):
        place = content.find(b"\n", place) + 1
        if not place:
            return len(content)
    return place


def ends_cut(content: bytes, separator: str) -> bool:
    """Many tools leave the last line open, so that alone says little; a shorter number than usual does."""
    if content.endswith(b"\n"):
        return False
    tail = b"\n".join(content[-(1 << 16) :].split(b"\n")[1:][-_TAIL_ROWS:])
    *rows, last = split_rows(tail, separator)["cells"].to_list() or [[]]
    earlier = [row[-1] for row in rows if len(row) == len(last) > 0 and is_value(row[-1])]
    if not earlier or (not any(map(is_value, last)) and len(last) > 1):
        return False
    if not is_value(last[-1]):
        return bool(re.fullmatch(r"[-+\d.,eE\" :/T]*", last[-1]))
    (whole, decimals, exponent), shapes = _shape(last[-1]), [_shape(cell) for cell in earlier]
    if exponent or shapes[-1][2]:
        return exponent < shapes[-1][2]
    usual = statistics.median_low(shape[1] for shape in shapes)
    return decimals < min(usual, _AMPLE_DECIMALS) or (not decimals and whole < shapes[-1][0])


def _shape(cell: str) -> tuple[int, int, int]:
    """The lengths of a number's whole part, decimals and exponent."""
    mantissa, _, exponent = cell.lower().lstrip("+-").partition("e")
    whole, _, decimals = mantissa.replace(",", ".").rpartition(".")
    return (len(whole), len(decimals), len(exponent)) if _ else (len(decimals), 0, len(exponent))


def _read_regular(
    content: bytes, separator: str, head: pl.DataFrame, header: Header, reading: Reading
) -> tuple[pl.DataFrame, str] | None:
    """Straight to numbers, and with their decimal mark, if every line is spelt as plainly as the first."""
    rows = head["cells"].slice(header.start)
    width, begin = len(rows[0]), _line_start(content, header.start)
    names = header.names or [""] * width
    if separator == " " or len(names) < width or (rows.list.len() != width).any():
        return None
    if any(content.find(sign, begin) >= 0 for sign in (b'"', b"#", b"%", b"//")):
        return None
    columns = [without_missing(rows.list.get(k)) for k in range(width)]
    fitting = [marks_that_fit(column) for column in columns]
    evident = {marks[0] for marks in fitting if len(marks) == 1}
    mark = evident.pop() if evident else header.decimal_mark
    if evident or mark is None:
        return None
    schema: dict[str, pl.DataType] = {}
    for k, (column, marks) in enumerate(zip(columns, fitting, strict=True)):
        dtype = to_numbers(column, mark).dtype if marks and column.count() else pl.String()
        is_id = is_run(names[k]) or names[k] == reading.run
        schema[str(k)] = pl.String() if is_id and dtype.is_float() else dtype
    if mark == "," and content.find(b".", begin) >= 0:
        return None
    try:
        frame = pl.read_csv(
            content,
            has_header=False,
            skip_lines=header.start,
            separator=separator,
            schema=schema,
            quote_char=None,
            decimal_comma=mark == ",",
            null_values=["NA", "N/A", "null"],
        )
    except pl.exceptions.PolarsError:
        return None
    # polars fills up short and empty lines, which the count of separators gives away.
    if content.count(separator.encode(), begin) != frame.height * (width - 1):
        return None
    if frame.select(pl.all_horizontal(pl.all().is_null()).any()).item():
        return None
    return frame.with_columns(pl.col(pl.String).str.strip_chars()), mark
