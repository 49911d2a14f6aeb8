"""From the files, folders and globs that the user names to tables."""

from __future__ import annotations

import glob
import hashlib
import os
import re
from pathlib import Path

import polars as pl

from trajcert.adapters.logs.folders import is_bag, members, visible
from trajcert.adapters.logs.formats.known import BY_ENDING, CONTAINERS, PARTITIONS, ROS, format_of
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.table import Table
from trajcert.adapters.result_names import TABLES
from trajcert.core.errors import InputError, TrajcertError
from trajcert.core.rollouts import Source

# Hidden files, Excel's lock files, and the text that comes with a data set.
_NOT_A_LOG = re.compile(r"(?i)\..*|~\$.*|(readme|licen[cs]e|requirements|notes)\.txt")


def find_files(name: str | os.PathLike[str]) -> set[Path]:
    """The logs that `name` stands for, of which some may be folders. A name that exists is never a glob."""
    if not os.fspath(name):
        raise InputError("The name of a log is empty. Give a file, a folder or a glob.")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on a file named ~x)
    try:
        if path.is_file():
            return {path.resolve()}
        matches = [path] if path.is_dir() else [Path(m) for m in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        found = without_parts({log.resolve() for match in matches for log in _logs_below(match)})
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if not matches:
        raise InputError(f"{path}: no such file or folder, and no file matches it. Check the path.")
    if not found:
        raise InputError(
            f"{path}: holds no log. Logs end in {', '.join(BY_ENDING)}; name any other file by itself."
        )
    return {log for log in found if log.suffix.lower() not in CONTAINERS} or found


def without_parts(logs: set[Path]) -> set[Path]:
    """Leaves out what a folder-shaped log among `logs` already holds, so that no run counts twice."""
    parts: set[Path] = set()
    for folder in filter(Path.is_dir, logs):
        for file in members(folder):
            parts |= {file.resolve(), *(parent for parent in file.parents if folder in parent.parents)}
    return logs - parts


def _logs_below(path: Path) -> list[Path]:
    """trajcert's own results are passed over, since they often lie beside the logs."""
    if not path.is_dir():
        named_as_log = path.suffix.lower() in BY_ENDING and not _NOT_A_LOG.fullmatch(path.name)
        return [path] if named_as_log and path.name not in TABLES and path.is_file() else []
    if is_bag(path):
        return [path]
    if path.name == "meta" and (path / "info.json").is_file():  # LeRobot's tables of tasks and statistics
        return []
    inner = [log for child in visible(path) for log in _logs_below(child)]
    return [path, *inner] if members(path) else inner


def current_sha256(name: str | os.PathLike[str]) -> str:
    """The hash that a `Source` of this path would have now. A folder's covers its files and their names."""
    path = Path(name)
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        lines = (f"{current_sha256(p)}  {p.relative_to(path).as_posix()}\n" for p in members(path))
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    except OSError as error:
        raise _unreadable(path, error) from error


def read_file(path: Path, reading: Reading | None = None) -> Table:
    """The table of one of the logs that `find_files` gives."""
    try:
        before = _versions(path)
        kind = (ROS if is_bag(path) else PARTITIONS) if path.is_dir() else format_of(path)
    except OSError as error:
        raise _unreadable(path, error) from error
    source, adapter = Source(str(path), current_sha256(path)), kind.adapter()
    try:
        table = adapter(path, source, reading or Reading())
        unchanged = _versions(path) == before
    except TrajcertError:
        raise
    # The libraries raise errors of nearly every class, and none tells whether the file or the reader is at
    # fault.
    except (Exception, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{path}: trajcert could not read it as {kind.name} ({cause}). If the program that wrote it can "
            "open it, export it from there as CSV or Parquet."
        ) from error
    if not unchanged:  # the hash would not be that of what was read
        raise InputError(f"{path}: changed while it was read. Stop the recording, or give a copy.")
    return table


def _versions(path: Path) -> list[tuple[int, int]]:
    return [(s.st_size, s.st_mtime_ns) for s in map(Path.stat, members(path) if path.is_dir() else [path])]


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.")
