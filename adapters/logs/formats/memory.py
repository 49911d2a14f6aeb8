"""From polars, pyarrow, pandas and NumPy data to tables."""

from __future__ import annotations

import hashlib
import io
import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.nested import flat_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_NAME = "<memory>"


def read_data(data: Any, reading: Reading) -> Table:
    content = io.BytesIO()
    try:
        frame = _frame(data, reading)
        frame.write_ipc(content)
        source = Source(_NAME, hashlib.sha256(content.getbuffer()).hexdigest())
        return flat_table(Table(frame, source), reading)
    except InputError:
        raise
    except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
        raise InputError(
            f"{_NAME}: this {type(data).__name__} cannot be read as a table ({error}). "
            "Give columns of equal length, each with a name of its own and values of one type."
        ) from error


def _frame(data: Any, reading: Reading) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data.lazy().collect()
    # pandas is optional; whoever holds one of its frames has imported it.
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        return _from_pandas(data)
    if isinstance(data, np.ndarray):
        return pl.DataFrame(data) if data.dtype.names else _from_array(data, reading)
    if isinstance(data, Mapping):
        return pl.DataFrame({str(name): _unmasked(column) for name, column in data.items()}, strict=False)
    if hasattr(data, "__arrow_c_stream__"):
        import pyarrow as pa

        from trajcert.adapters.logs.formats.arrow import arrow_frame

        return arrow_frame(pa.table(data))
    raise InputError(
        f"A log cannot be of type {type(data).__name__}. Give a path, a polars, pyarrow or pandas table, "
        "a NumPy array, a dict of columns, or a list of these."
    )


def _from_pandas(data: Any) -> pl.DataFrame:
    if data.index.name is None and getattr(data.index.dtype, "kind", "") in ("m", "M"):
        data = data.rename_axis("time")
    named = [name for name in data.index.names if name is not None and name not in data.columns]
    data = (data.reset_index(named) if named else data).rename(columns=str)
    # polars knows no time zone such as +05:30.
    offsets = [n for n, kind in data.dtypes.items() if re.search(r"[-+]\d\d:", str(getattr(kind, "tz", "")))]
    return pl.from_pandas(data.assign(**{name: data[name].dt.tz_convert("UTC") for name in offsets}))


def _unmasked(values: Any) -> Any:
    return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else values


def _from_array(array: Array, reading: Reading) -> pl.DataFrame:
    if not 1 <= array.ndim <= 3 or array.dtype.kind not in "fiu" or not array.size:
        raise InputError(
            f"{_NAME}: an array of shape {array.shape} and type {array.dtype} is not a log. "
            "Give real numbers of shape (samples,), (samples, states) or (runs, samples, states)."
        )
    if reading.dt is None:
        raise InputError(f"{_NAME}: an array holds no times. Give dt, or a dict of columns with 't'.")
    width = 1 if array.ndim == 1 else array.shape[-1]
    states = reading.states or tuple(f"x{k + 1}" for k in range(width))
    if len(states) != width:
        raise InputError(
            f"{_NAME}: an array of shape {array.shape} has {width} states, but states is {listed(states)}. "
            "Name each of them; the last axis counts the states."
        )
    columns = dict(zip(states, np.asarray(_unmasked(array), float).reshape(-1, width).T, strict=True))
    if array.ndim == 3:
        columns[reading.run or "rollout"] = np.repeat(np.arange(len(array)), array.shape[1])
    return pl.DataFrame(columns)
