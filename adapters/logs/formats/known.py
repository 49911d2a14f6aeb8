"""Which adapter reads a file. Adapters are imported when needed, since some rest on an extra."""

from __future__ import annotations

import re
from codecs import BOM_UTF8
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.table import Table
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    function: str
    endings: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()  # what such a file starts with

    def adapter(self) -> Callable[[Path, Source, Reading], Table]:
        return getattr(import_module(f"{__package__}.{self.module}"), self.function)


_ZIP = b"PK\x03\x04"
_HDF5 = b"\x89HDF"
ROS_SIGNATURES = {".bag": b"#ROSBAG V", ".mcap": b"\x89MCAP", ".db3": b"SQLite format 3\0"}

PARQUET = Format("Parquet", "parquet", "read_parquet", (".parquet", ".pq"), (b"PAR1\x15",))
PARTITIONS = Format("partitioned Parquet", "partitions", "read_partitions")
ARROW = Format(
    "Arrow", "arrow", "read_arrow", (".arrow", ".arrows", ".feather", ".ipc"), (b"ARROW1\0", b"\xff" * 4)
)
TEXT = Format("text", "text", "read_text", (".csv", ".tsv", ".txt"))
EXCEL = Format(
    "Excel", "excel", "read_excel", (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), (b"\xd0\xcf\x11\xe0",)
)
NUMPY = Format("NumPy", "numpy_files", "read_numpy", (".npy", ".npz"), (b"\x93NUMPY",))
MATLAB = Format(
    "MATLAB", "matlab", "read_matlab", (".mat",), (b"MATLAB 5.0 MAT", b"MATLAB 7.0 MAT", b"MATLAB 7.3 MAT")
)
ROS = Format("ROS bag", "ros", "read_ros", tuple(ROS_SIGNATURES), tuple(ROS_SIGNATURES.values()))
ULOG = Format("ULog", "ulog", "read_ulog", (".ulg", ".ulog"), (b"ULog\x01\x12\x35",))

TDMS = Format("TDMS", "tdms", "read_tdms", (".tdms",), (b"TDSm",))
MDF = Format("MDF", "mdf", "read_mdf", (".mf4", ".mdf"), (b"MDF     ", b"UnFinMF "))
HDF5 = Format("HDF5", "hdf5", "read_hdf5", (".h5", ".hdf5", ".hdf"), (_HDF5,))
LABVIEW = Format("LabVIEW text", "labview", "read_labview", (".lvm",), (b"LabVIEW Measurement",))
JSON_LINES = Format("JSON Lines", "json_lines", "read_json_lines", (".jsonl", ".ndjson"))
OCTAVE = Format("Octave text", "matlab", "read_octave")

# These hold a network's weights or a program's messages as often as a log, so they yield to any other log.
CONTAINERS = (*HDF5.endings, *JSON_LINES.endings)
_OCTAVE = re.compile(rb"(?m)^[#%] name: \S+\r?\n[#%] type: ")
_RECORD = re.compile(rb'(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*\{\s*"')
_ARRAY_OF_RECORDS = re.compile(rb'(?:\xef\xbb\xbf)?\s*\[\s*\{\s*"')
_FORMATS = (PARQUET, ARROW, TEXT, EXCEL, NUMPY, MATLAB, ROS, ULOG, TDMS, MDF, HDF5, LABVIEW, JSON_LINES)
BY_ENDING = {ending: kind for kind in _FORMATS for ending in kind.endings}


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def format_of(path: Path) -> Format:
    """Content counts for more than the name, which is often missing or wrong."""
    head, named = first_bytes(path), BY_ENDING.get(path.suffix.lower())
    for kind in _FORMATS:
        if head.removeprefix(BOM_UTF8).startswith(kind.signatures):
            return kind
    if head.startswith(_ZIP):
        if b".npy" in head[:300]:
            return NUMPY
        if named is EXCEL or any(mark in head for mark in (b"[Content_Types]", b"xl/", b"opendocument")):
            return EXCEL
    elif _ARRAY_OF_RECORDS.match(head):
        return JSON_LINES
    elif _is_text(head):
        if _OCTAVE.search(head):
            return OCTAVE
        # A table may have a line of JSON for its preamble.
        lines = [line for line in head.replace(b"\0", b"").splitlines() if line.strip()]
        records = lines and all(map(_RECORD.match, lines[:2]))
        return JSON_LINES if records or named is JSON_LINES else TEXT
    elif path.suffix.lower() == ".gz":
        packed = BY_ENDING.get(Path(path.stem).suffix.lower())
        if packed is TEXT or packed is JSON_LINES:
            return packed
    if named is None or (named is TEXT and head.startswith((_ZIP, b"\x1f\x8b"))):
        raise InputError(
            f"{path}: not a known log format. Unpack it if it is an archive, or export it as one of "
            f"{', '.join(BY_ENDING)}."
        )
    return named


def _is_text(head: bytes) -> bool:
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return True
    return any(end in head for end in b"\r\n") and all(byte >= 32 or byte in b"\t\r\n" for byte in head)
