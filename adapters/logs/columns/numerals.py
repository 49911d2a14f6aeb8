"""Numbers as they are spelt in text, with either decimal mark."""

from __future__ import annotations

import re

import polars as pl

from trajcert.adapters.logs.columns.names import is_unit

MISSING = (
    *("", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "+nan", "nat"),
    *("null", "none", "nil", "missing", "\\n", "#n/a", "#na", "#nv", "#div/0!", "#num!", "#value!"),
    *("-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"),
)
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_SPACERS = "'’ \u00a0\u202f"


def _grammar(mark: str, group: str) -> str:
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACERS}][0-9]{{3}})+(?:[{mark}][0-9]+)?"
    return rf"^[-+−]?(?:{plain}|{grouped}|(?i:inf|infinity))$"


NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
# Also a number that is spelt wrongly or has a unit attached, such as '1.2.3', '(4.5)' or '12 mV'.
NUMBER_LIKE = r"^[-+−<>~('=\x22$€£ ]*[.,]?[0-9][-+0-9.,eE ]*[^0-9]{0,8}$"


def unit_after(cell: str) -> str | None:
    """The unit of a cell such as '12.5 rpm'."""
    match = re.fullmatch(r"[-+−]?[\d.,]*\d ?([^\d\s.,].*)", cell)
    return match[1] if match and is_unit(match[1]) else None


def without_missing(cells: pl.Series) -> pl.Series:
    cell = pl.first()
    return cells.to_frame().select(pl.when(~cell.str.to_lowercase().is_in(MISSING)).then(cell)).to_series()


def marks_that_fit(cells: pl.Series) -> list[str]:
    """The decimal marks with which every cell is a number."""
    return [mark for mark, pattern in NUMBER.items() if cells.str.contains(pattern).all()]


def to_numbers(cells: pl.Series, mark: str) -> pl.Series:
    """Whole numbers stay integers, so that nanoseconds keep every digit."""
    changes = dict.fromkeys(_SPACERS + ",.".replace(mark, ""), "") | {mark: ".", "−": "-", "d": "e", "D": "e"}
    plain = cells.str.replace_many(changes)
    whole = plain.cast(pl.Int64, strict=False)
    return whole if whole.null_count() == plain.null_count() else plain.cast(pl.Float64)
