"""Numeric columns that keep the log's books, and say nothing of the system's state."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from trajcert.adapters.logs.columns.names import may_be_time, split_brackets, time_unit, words
from trajcert.core.arrays import Array

_INDEX = re.compile(r"(.*_)?(index|idx)")
_ROW_LABEL = re.compile(r"index_level_\d+|unnamed_\d+")  # what pandas calls an index without a name
_COUNTER = re.compile(
    r"|[ikn]|column1|(.*_)?(seq|sequence|samples?|frame|step|row|line|scan|record|packet|tick|iter|iteration"
    r"|count|counter|id|no|nr|num|number)"
)
_NAMELESS_AXIS = re.compile(r"t|column1|x_axis|second")
# In fewer rows, a state's whole numbers may well rise by one by chance.
_ROWS_TO_TELL = 20
_MOST = 0.75  # of the steps; the others are restarts and dropouts


def is_row_label(name: str) -> bool:
    return bool(_ROW_LABEL.fullmatch(words(name)))


def is_counter(column: pl.Series) -> bool:
    """A name alone is not enough: a 'count' may be an encoder's, and a 'modulation_index' is a quantity."""
    name = words(column.name)
    by_name = bool(_INDEX.fullmatch(name) or _COUNTER.fullmatch(name))
    if split_brackets(column.name)[1] not in (None, "-", "#") or not (by_name or column.dtype.is_integer()):
        return False
    values = _values(column)
    if len(values) < 2 or (values != np.round(values)).any():
        return False
    if _INDEX.fullmatch(name):
        return True
    steps = np.diff(values)
    if by_name:
        shuffled = len(values) >= _ROWS_TO_TELL and (np.diff(np.sort(values)) == 1).all()
        return bool(np.mean(steps == 1) >= _MOST or shuffled)
    restarts = (values[1:] == values[0]) & (steps < 0)
    return len(values) >= _ROWS_TO_TELL and bool(
        np.mean(steps == 1) >= _MOST and ((steps == 1) | restarts).all()
    )


def is_clock(column: pl.Series) -> bool:
    """Whether a column that lacks the usual name of the time is a time nonetheless."""
    by_name = may_be_time(column.name)
    if not column.dtype.is_numeric():
        return by_name or column.dtype.is_temporal()
    # Oscilloscopes call the time X or Source, and give its unit below.
    unit = split_brackets(column.name)[1]
    nameless = time_unit(unit) if unit else _NAMELESS_AXIS.fullmatch(words(column.name))
    if not (by_name or nameless) or len(values := _values(column)) < 2:
        return False
    steps = np.diff(values)
    if by_name:
        return bool(np.mean(steps >= 0) >= _MOST and (steps > 0).any())
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) <= 0.01 * usual) >= _MOST)


def is_constant(column: pl.Series) -> bool:
    values = _values(column)
    return bool(len(values) > 1 and values.min() == values.max())


def _values(column: pl.Series) -> Array:
    values = column.cast(pl.Float64).to_numpy()
    return values[np.isfinite(values)]
