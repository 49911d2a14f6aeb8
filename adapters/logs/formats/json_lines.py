"""JSON Lines: an object per line."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from trajcert.adapters.logs.columns.names import plain_unit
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
    lines = [(number, line) for number, line in enumerate(content.split(b"\n"), 1) if line.strip()]
    notes, units = [], {}
    if len(lines) > 1 and not content.endswith(b"\n") and not lines[-1][1].rstrip().endswith(b"}"):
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
    table = replace(
        table, frame=frame, notes=tuple(map(table.note, notes)), first_row=lines[0][0], units=units
    )
    return flat_table(table, reading)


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
