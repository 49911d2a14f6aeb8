"""The result files of an output folder."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl
import pyarrow.parquet as pq

from trajcert.adapters.documents import (
    FORMAT,
    bounds_document,
    certificate_document,
    certificate_from,
    plain,
    to_json,
)
from trajcert.adapters.folder import Writer, finish_replacing, replace_files
from trajcert.adapters.result_names import (
    BOUNDS,
    CELLS,
    CERTIFICATE,
    EXHIBITS,
    REPORT,
    REQUESTS,
    REQUESTS_CSV,
)
from trajcert.adapters.spreadsheet import to_csv
from trajcert.core.certificate import Certificate
from trajcert.core.errors import InputError
from trajcert.core.local_bounds import LocalBounds

_UNREADABLE = (OSError, KeyError, TypeError, ValueError, pl.exceptions.PolarsError)


def result_files(certificate: Certificate) -> tuple[str, ...]:
    requests = () if certificate.requests is None else (REQUESTS, REQUESTS_CSV)
    return (CERTIFICATE, CELLS, EXHIBITS, REPORT, *requests)


def save_certificate(certificate: Certificate, report: str, folder: Path) -> None:
    document, requests = to_json(certificate_document(certificate)) + "\n", certificate.requests
    writers: dict[str, Writer | None] = {
        CERTIFICATE: lambda file: file.write(document.encode()),
        CELLS: _parquet(certificate.cells),
        EXHIBITS: lambda file: file.write(json.dumps(plain(certificate.exhibits)).encode()),
        REPORT: lambda file: file.write(report.encode()),
        REQUESTS: None if requests is None else _parquet(requests),
        REQUESTS_CSV: None if requests is None else lambda file: file.write(to_csv(requests)),
    }
    replace_files(folder, writers)


def save_bounds(bounds: LocalBounds, folder: Path) -> None:
    # The numbers mean nothing without their norm, so it travels in the file.
    replace_files(folder, {BOUNDS: _parquet(bounds.table, {"trajcert": to_json(bounds_document(bounds))})})


def _parquet(table: pl.DataFrame, metadata: dict[str, str] | None = None) -> Writer:
    def write(file: BinaryIO) -> None:
        # Lists, because not every Parquet reader knows arrays of a fixed size.
        lists = [column.arr.to_list() for column in table if isinstance(column.dtype, pl.Array)]
        arrow = table.with_columns(lists).to_arrow(compat_level=pl.CompatLevel.oldest())
        pq.write_table(arrow.replace_schema_metadata(metadata), file, compression="zstd")

    return write


def load_certificate(folder: Path) -> Certificate:
    finish_replacing(folder)
    path = folder / CERTIFICATE
    try:
        document = json.loads(path.read_bytes())
        _check_format(path, document["format"])
        path = folder / CELLS
        point = pl.Array(pl.Float64, len(document["states"]))
        cells = _read_table(path).cast({"center": point, "half_width": point})
        path = folder / REQUESTS
        requests = _read_table(path) if document["verdict"] == "needs_rollouts" else None
        path = folder / EXHIBITS
        exhibits = json.loads(path.read_bytes()) if path.exists() else {}
        path = folder / CERTIFICATE
        return replace(certificate_from(document, cells, requests), exhibits=exhibits)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{path}: no such file. Give the output folder of certify or roa.") from error
    except _UNREADABLE as error:
        cause = f"no field {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise InputError(f"{path}: not a readable result ({cause}). Run certify or roa again.") from error


def _read_table(path: Path) -> pl.DataFrame:
    with path.open("rb") as file:
        return pl.read_parquet(file)


def _check_format(path: Path, found: Any) -> None:
    if found > FORMAT:
        raise InputError(
            f"{path}: has format {found}, but this version reads format {FORMAT}. Upgrade trajcert."
        )
    if found not in range(1, FORMAT + 1):
        raise ValueError(f"unknown format {found!r}")
