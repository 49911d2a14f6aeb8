"""The Parquet format."""

from __future__ import annotations

import io
from pathlib import Path

import polars as pl

from trajcert.errors import InputError


def read_parquet(path: Path, content: bytes) -> pl.DataFrame:
    try:
        return pl.read_parquet(io.BytesIO(content))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{path}: not a readable Parquet file ({cause}). If it was cut short, copy or export it again."
        ) from error
