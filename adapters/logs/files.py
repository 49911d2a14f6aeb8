"""From the files, folders and globs that the user names to tables."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import polars as pl

from trajcert.adapters.logs.parquet import read_parquet
from trajcert.adapters.logs.table import Table
from trajcert.adapters.result_names import TABLES
from trajcert.errors import InputError
from trajcert.rollouts import Source

# An adapter gets the very bytes that were hashed, so a log that is still growing cannot differ from its hash.
FORMATS: dict[str, Callable[[Path, bytes], pl.DataFrame]] = {".parquet": read_parquet, ".pq": read_parquet}
_ENDINGS = " or ".join(FORMATS)


def find_files(name: str | os.PathLike[str]) -> set[Path]:
    """The logs that `name` stands for. A name that exists is never taken as a glob."""
    if not os.fspath(name):
        raise InputError("The name of a log is empty. Give a file, a folder or a glob.")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on a file named ~x)
    try:
        if path.is_file():
            return {path.resolve()}
        matches = [path] if path.is_dir() else [Path(m) for m in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        found = {file.resolve() for match in matches for file in _logs_below(match)}
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if not matches:
        raise InputError(f"{path}: no such file or folder, and no file matches it. Check the path.")
    if not found:
        raise InputError(f"{path}: holds no log. Logs are files whose names end in {_ENDINGS}.")
    return found


def _logs_below(path: Path) -> list[Path]:
    """Hidden files are passed over, and so are trajcert's own results, which often lie beside the logs."""
    if path.is_dir():
        visible = (child for child in path.iterdir() if not child.name.startswith("."))
        inner = (child for child in visible if not (child.is_symlink() and child.is_dir()))
        return [file for child in inner for file in _logs_below(child)]
    return [path] if path.suffix.lower() in FORMATS and path.name not in TABLES else []


def read_file(path: Path) -> Table:
    adapter = FORMATS.get(path.suffix.lower())
    if adapter is None:
        raise InputError(f"{path}: not a known log format. Save the log as Parquet, ending in {_ENDINGS}.")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from error
    return Table(adapter(path, content), Source(str(path), hashlib.sha256(content).hexdigest()))
