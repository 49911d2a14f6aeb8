"""LabVIEW's measurement files (.lvm): a header, then segments, each with a header of its own or not."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import plain_unit
from trajcert.adapters.logs.formats.text import ends_cut
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.grid import NO_DATA
from trajcert.adapters.logs.shaping.recording import loaded, recording_table
from trajcert.adapters.logs.shaping.splitting import split_rows
from trajcert.adapters.logs.table import Table
from trajcert.adapters.text_files import read_bytes, to_utf8
from trajcert.core.arrays import Array
from trajcert.core.rollouts import Source

_X = "X_Value"
_SPECIAL = re.compile(rb"(?ms)^\*\*\*Start_Special\*\*\*.*?^\*\*\*End_Special\*\*\*")
_DATA = r"^(?:[-+.,\d]|(?i:nan|inf)$|$)"  # in a row's first cell; any other word is a tag


@dataclass(frozen=True)
class _Piece:
    """One channel in one segment."""

    t: Array
    values: Array
    unit: str
    stamp: datetime | None


def read_labview(path: Path, source: Source, reading: Reading) -> Table:
    table, notes = Table(pl.DataFrame(), source), []
    content = _SPECIAL.sub(lambda block: b"\n" * block[0].count(b"\n"), to_utf8(path, read_bytes(path))[0])
    separator = "," if re.search(rb"(?m)^Separator,", content[:1000]) else "\t"
    if ends_cut(content, separator):
        content = content[: content.rfind(b"\n") + 1]
        notes.append(table.note("left out the last line, which has no line end and seems cut short."))
    cells = pl.col("cells")
    rows = split_rows(content.replace(b'"', b"'"), separator).filter(cells.list.join("") != "")
    tagged = np.flatnonzero(~rows["cells"].list.first().str.contains(_DATA).to_numpy()).tolist()
    tags: dict[str, list[str]] = {}
    pieces: dict[str, list[_Piece]] = {}
    for row, end in zip(tagged, [*tagged[1:], rows.height], strict=True):
        tags[rows["cells"][row][0]] = rows["cells"][row].to_list()
        if end > row + 1 and _X in tags:
            for name, piece in _segment(table, tags, rows[row + 1 : end]).items():
                pieces.setdefault(name, []).append(piece)
    if not pieces:
        raise table.error(NO_DATA)
    signals = {}
    for name, found in pieces.items():
        if len({piece.unit for piece in found}) > 1:
            raise table.error(f"{name!r} changes its unit between segments. Save each to a file of its own.")
        signals[name] = loaded(_times(found), np.concatenate([p.values for p in found]), found[0].unit)
    return recording_table(source, signals, reading, notes)


def _segment(table: Table, tags: dict[str, list[str]], rows: pl.DataFrame) -> dict[str, _Piece]:
    """The channels of one segment. Each one's tags stand in the column of its values."""
    names, pieces = tags[_X], {}
    several = names.count(_X) > 1
    for k, name in enumerate(names):
        if name in (_X, "") or (name == "Comment" and not any(names[k + 1 :])):
            continue
        if (dimension := _tag(tags, "X_Dimension", k) or "Time") != "Time":
            raise table.error(f"{name!r} is measured over {dimension}, not over time. Save the waveform.")
        values, written = _numbers(table, rows, k)
        if not written.any():
            continue
        t, has_x = _numbers(table, rows, k - 1 if several else 0)
        step = _tag(tags, "Delta_X", k)
        # A single X column belongs to the first channel. One of another rate has more rows or fewer.
        own_step = not several and step != _tag(tags, "Delta_X", 1) and not (written == has_x).all()
        count = int(np.flatnonzero(written)[-1]) + 1
        if not has_x[:count].all() or own_step:
            if not step:
                raise table.error(
                    f"has neither X values nor a Delta_X for {name!r}. Save it with an X column."
                )
            t = _float(_tag(tags, "X0", k) or "0") + _float(step) * np.arange(count)
        unique = name if name not in pieces else f"{name} #{k + 1}"
        unit = plain_unit(_tag(tags, "Y_Unit_Label", k))
        pieces[unique] = _Piece(t[:count], values[:count], unit, _stamp(tags, k))
    return pieces


def _tag(tags: dict[str, list[str]], tag: str, column: int) -> str:
    return next(iter(tags.get(tag, [])[column:]), "")


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def _numbers(table: Table, rows: pl.DataFrame, column: int) -> tuple[Array, Array]:
    """The column's numbers, and which of its cells hold anything."""
    cells = rows["cells"].list.get(column, null_on_oob=True).fill_null("")
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if (stray := numbers.is_null() & (cells != "")).any():
        row = stray.arg_true()[0]
        raise table.error(
            f"line {rows['line'][row]} has {cells[row][:60]!r} among numbers. Correct or empty it."
        )
    return numbers.to_numpy(), (cells != "").to_numpy()


def _stamp(tags: dict[str, list[str]], column: int) -> datetime | None:
    text = f"{_tag(tags, 'Date', column).replace('/', '-')}T{_tag(tags, 'Time', column)}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _times(pieces: list[_Piece]) -> Array:
    """Where X starts afresh in each segment, their dates place them. Failing that, each is a run."""
    t = np.concatenate([piece.t for piece in pieces])
    stamps = [piece.stamp for piece in pieces if piece.stamp is not None]
    if (np.diff(t) > 0).all() or len(stamps) < len(pieces):
        return t
    dated = np.concatenate(
        [p.t + (s - stamps[0]).total_seconds() for p, s in zip(pieces, stamps, strict=True)]
    )
    return dated if (np.diff(dated) > 0).all() else t
