"""Where the data begins in rows of cells, and what its columns are called."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from trajcert.adapters.logs.columns.dates import DATE_OR_CLOCK
from trajcert.adapters.logs.columns.names import is_time, is_unit, split_brackets, time_unit
from trajcert.adapters.logs.columns.numerals import MISSING, NUMBER

Row = list[str]

HEAD_ROWS = 2000  # the data must begin within these
COMMENT = r"^(?:#|%|//)"
_VALUE = re.compile("|".join((*NUMBER.values(), DATE_OR_CLOCK)))
_DECIMAL = re.compile(r"(?i)decimal[_ ]?(?:separator|mark|point)?[\s:=\"']*([.,])")
_ROWS_TO_TELL = 50
_STRAY_NUMBER_ROWS = 4  # in a preamble, such as the counts of rows and columns


@dataclass(frozen=True)
class Header:
    names: Row  # with units in brackets; empty where the file gives none
    above: list[Row]  # the rows from the names to the data, which recur where files were joined
    start: int  # the index of the first row of data
    value_columns: list[int]
    decimal_mark: str | None  # as the preamble declares it


def is_value(cell: str) -> bool:
    return bool(_VALUE.match(cell))


def is_comment(text: str) -> bool:
    return bool(re.match(COMMENT, text)) and not text.lower().startswith(
        ("#n/a", "#nv", "#div", "#num!", "#val")
    )


def find_header(rows: list[Row]) -> Header | None:
    """None if no row holds data."""
    data = [k for k, row in enumerate(rows) if any(map(is_value, row)) and not is_comment(row[0])]
    if not data:
        return None
    # The later half is past the preamble even in a short file.
    sample = [rows[k] for k in data[len(data) // 2 :][-_ROWS_TO_TELL:]]
    counts = Counter(k for row in sample for k, cell in enumerate(row) if is_value(cell))
    columns = sorted(k for k, count in counts.items() if 2 * count >= max(counts.values()))
    full = [k for k in data if _is_data(rows[k], columns)] or data
    titles = [k for k in range(full[-1]) if _is_title(rows[k], columns)]
    first = full[0]
    if titles and titles[0] > first and sum(k < titles[0] for k in full) <= _STRAY_NUMBER_ROWS:
        first = next(k for k in full if k > titles[0])
    titles = [k for k in titles if k < first]
    titles = [k for k in titles if not is_comment(rows[k][0]) or rows[k][0] == "%time"] or titles
    # Faulty rows at the top are data too, and must be refused rather than skipped.
    after = titles[-1] if titles else -1
    faulty = [k for k in data if after < k < first and (titles or len(rows[k]) == len(rows[first]))]
    start = min(faulty, default=first)
    declared = _DECIMAL.search("\n".join(" ".join(cell or "," for cell in row) for row in rows[:start]))
    names, top = _names(rows, titles) if titles else ([], start)
    return Header(
        names, [row for row in rows[top:start] if any(row)], start, columns, declared[1] if declared else None
    )


def _is_data(row: Row, columns: list[int]) -> bool:
    cells = [row[k] for k in columns if k < len(row)]
    if _is_numbered_title(row) or len(cells) < len(columns):
        return False
    return any(map(is_value, cells)) and all(is_value(cell) or cell.lower() in MISSING for cell in cells)


def _is_numbered_title(row: Row) -> bool:
    """As pandas writes for columns without names."""
    return len(row) > 2 and row == ["", *map(str, range(len(row) - 1))]


def _is_title(row: Row, columns: list[int]) -> bool:
    if not any(row) or row[0].lower().startswith("sep="):
        return False
    commented = is_comment(row[0])
    row = _uncommented(row)
    cells = [row[k] for k in columns if k < len(row) and row[k]]
    if _is_numbered_title(row):
        return True
    if commented and len(row) <= columns[-1]:
        return False
    if any(map(is_value, cells)):
        # Oscilloscopes number their channels.
        axis = is_time(cells[0]) or cells[0].lower() == "x-axis"
        return axis and all(re.fullmatch(r"\d\d?", cell) or not is_value(cell) for cell in cells)
    named = [cell for cell in cells if cell.lower() not in MISSING]
    nameless_index = len(row) > columns[-1] > 0 and not row[0]
    wide = 2 * len(cells) > len(columns) or nameless_index or any(map(is_time, cells))
    return bool(named) and (wide or all(map(_is_unit_cell, cells)))


def _uncommented(row: Row) -> Row:
    if not is_comment(row[0]) or row[0] in ("%time", "#"):
        return row
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]]


def _is_unit_cell(cell: str) -> bool:
    return cell in ("", "-", "1", "Sequence") or is_unit(cell) or cell[0] + cell[-1] in ("[]", "()")


def _names(rows: list[Row], titles: list[int]) -> tuple[Row, int]:
    """The names with their units, and the index of their row."""
    block = [titles[-1]]
    for k in reversed(titles[-3:-1]):
        if not any(any(row) for row in rows[k + 1 : block[-1]]):
            block.append(k)
    cleaned = {k: _uncommented(rows[k]) for k in block}
    timed = [k for k in block if any(map(is_time, cleaned[k])) and sum(map(bool, rows[k])) > 1]
    worded = [k for k in block if not all(_is_unit_cell(c) or is_value(c) for c in cleaned[k])]
    complete = [k for k in (*timed, *worded) if len(rows[k]) >= len(rows[block[0]])]
    top = next(iter(complete), block[0])
    names = list(cleaned[top])
    for units in (cleaned[k] for k in block if k > top):
        pairs = list(enumerate(zip(names, units, strict=False)))
        if any(time_unit(unit.strip("[]()")) or (unit and _is_unit_cell(unit)) for _, (_, unit) in pairs):
            for k, (name, cell) in pairs:
                unit = cell.strip("[]() ")
                if name and unit not in ("", "-") and not is_value(unit) and not split_brackets(name)[1]:
                    names[k] = f"{name} [{unit}]"
    return names, top
