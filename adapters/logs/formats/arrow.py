"""Arrow IPC files (Feather) and streams."""

from __future__ import annotations

from pathlib import Path

import polars as pl
import pyarrow as pa

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.nested import flat_table
from trajcert.adapters.logs.table import Table
from trajcert.core.rollouts import Source


def read_arrow(path: Path, source: Source, reading: Reading) -> Table:
    content = path.read_bytes()
    table = (pa.ipc.open_file if content.startswith(b"ARROW1") else pa.ipc.open_stream)(content).read_all()
    table.validate(full=True)  # damaged offsets would be followed unchecked
    return flat_table(Table(pl.DataFrame(table), source), reading)
