"""JSON Lines: an object per line. A JSON array of objects is read in the same way."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import is_run, may_be_time, plain_unit
from trajcert.adapters.logs.columns.numerals import without_missing
from trajcert.adapters.logs.formats.text import unpacked
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.grid import NO_DATA
from trajcert.adapters.logs.shaping.nested import flat_table
from trajcert.adapters.logs.table import Table
from trajcert.adapters.text_files import read_bytes, to_utf8
from trajcert.core.rollouts import Source


def read_json_lines(path: Path, source: Source, reading: Reading) -> Table:
    table = Table(pl.DataFrame(), source)
    content = to_utf8(path, unpacked(table, read_bytes(path)))[0]
    if content.lstrip().startswith(b"["):
        content = b"".join(json.dumps(record).encode() + b"\n" for record in json.loads(content))
    numbered = enumerate(map(bytes.strip, content.split(b"\n")), 1)
    lines = [(number, line) for number, line in numbered if line and not line.startswith((b"#", b"//"))]
    notes, units = [], {}
    if len(lines) > 1 and not content.endswith(b"\n") and not lines[-1][1].endswith(b"}"):
        lines.pop()
        notes.append("left out the last line, which is cut short.")
    if len(lines) > 2:
        first, *later = (_record(table, *line) for line in (lines[0], lines[1], lines[-1]))
        if isinstance(stated := first.get("units"), dict):
            units = {name: unit for name, text in stated.items() if (unit := plain_unit(text))}
        if not any(first.keys() & record.keys() for record in later):
            lines.pop(0)
            notes.append("its first line describes the log, and is no sample.")
    if not lines:
        raise table.error(NO_DATA)
    try:
        frame = _frame([line for _, line in lines])
    except pl.exceptions.PolarsError:
        # Python's parser is slower, but names the line at fault, and knows the NaN that Python writes.
        frame = _frame([json.dumps(_record(table, *line)).encode() for line in lines])
    frame = frame.drop("units") if units and "units" in frame.columns else frame
    frame = pl.DataFrame([_unquoted(column, reading) for column in frame])
    if (events := _events(frame)).any():
        frame = frame.filter(~events)
        notes.append(f"left out {events.sum()} lines that hold only text; row numbers omit them.")
    table = replace(
        table, frame=frame, notes=tuple(map(table.note, notes)), first_row=lines[0][0], units=units
    )
    return flat_table(table, reading)


def _events(frame: pl.DataFrame) -> pl.Series:
    """Marks messages between the samples: lines with no value, and text under a key that samples lack."""
    valued, worded = np.zeros(frame.height, bool), np.zeros(frame.height, bool)
    for column in frame:
        if column.dtype != pl.String and not may_be_time(column.name):
            valued |= column.is_not_null().to_numpy()
    for column in frame:
        if column.dtype == pl.String and not (present := column.is_not_null().to_numpy())[valued].any():
            worded |= present
    return pl.Series(worded & valued.any())


def _unquoted(column: pl.Series, reading: Reading) -> pl.Series:
    """A program that passes on what it read from a port or a CSV file writes its numbers as text."""
    if column.dtype == pl.String and not (is_run(column.name) or column.name == reading.run):
        cells = without_missing(column)
        for kind in (pl.Int64, pl.Float64):
            if (numbers := cells.cast(kind, strict=False)).count() == cells.count() > 0:
                return numbers
    return column


def _frame(lines: list[bytes]) -> pl.DataFrame:
    # Every line counts for the types: a key may first occur late, and a 0 may be followed by a 0.5.
    return pl.read_ndjson(b"\n".join(lines), infer_schema_length=None)


def _record(table: Table, number: int, line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line, parse_constant=lambda _: None)
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise table.error(
            f"line {number} is no JSON object: {line.decode()[:60]!r}. Write one whole object per line."
        )
    return record
