"""Logs that are folders: ROS 2 bags and hive-partitioned Parquet."""

from __future__ import annotations

import re
from pathlib import Path

from trajcert.adapters.logs.formats.known import PARQUET, first_bytes
from trajcert.adapters.result_names import TABLES

_BAG_INDEX = "metadata.yaml"
_BAG_ENDINGS = (".db3", ".mcap", ".zstd", ".db3-wal")


def visible(folder: Path) -> list[Path]:
    """Links to folders are not followed, since they may form a loop."""
    children = (child for child in folder.iterdir() if not child.name.startswith("."))
    return sorted((c for c in children if not (c.is_symlink() and c.is_dir())), key=_natural_order)


def _natural_order(path: Path) -> list[str]:
    return [
        *(part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)),
        path.name,
    ]


def is_bag(folder: Path) -> bool:
    index = folder / _BAG_INDEX
    return index.is_file() and b"rosbag2_bagfile_information" in first_bytes(index)


def members(folder: Path) -> list[Path]:
    """The files that make up the log `folder`; none if it is an ordinary folder."""
    if is_bag(folder):
        return [p for p in visible(folder) if p.name == _BAG_INDEX or p.suffix in _BAG_ENDINGS]
    return [file for partition in _partitions(folder) for file in _parts(partition)]


def _partitions(folder: Path) -> list[Path]:
    return [child for child in visible(folder) if re.match(r"[^=]+=", child.name) and child.is_dir()]


def _parts(partition: Path) -> list[Path]:
    files = [p for p in visible(partition) if p.suffix.lower() in PARQUET.endings and p.name not in TABLES]
    return [*filter(Path.is_file, files), *(file for p in _partitions(partition) for file in _parts(p))]
