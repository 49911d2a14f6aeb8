"""Arrow IPC files (Feather) and streams."""

from __future__ import annotations

from pathlib import Path

import polars as pl
import pyarrow as pa

from trajcert.adapters.logs.columns.names import plain_unit
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.nested import flat_table
from trajcert.adapters.logs.table import Table
from trajcert.core.rollouts import Source


def read_arrow(path: Path, source: Source, reading: Reading) -> Table:
    content = path.read_bytes()
    table = (pa.ipc.open_file if content.startswith(b"ARROW1") else pa.ipc.open_stream)(content).read_all()
    table.validate(full=True)  # damaged offsets would be followed unchecked
    return flat_table(Table(arrow_frame(table), source, units=arrow_units(table.schema)), reading)


def arrow_frame(table: pa.Table) -> pl.DataFrame:
    schema = in_utc(table.schema)
    return pl.DataFrame(table if schema == table.schema else table.cast(schema))


def arrow_units(schema: pa.Schema) -> dict[str, str]:
    stated = {f.name: (f.metadata or {}).get(b"unit") or (f.metadata or {}).get(b"units") for f in schema}
    return {name: unit for name, text in stated.items() if (unit := plain_unit(text))}


def in_utc(schema: pa.Schema) -> pa.Schema:
    """polars panics at a time zone such as +05:30. Instants are stored in UTC, so no zone is needed."""
    return pa.schema(map(_field_in_utc, schema))


def _field_in_utc(field: pa.Field) -> pa.Field:
    kind = field.type
    if pa.types.is_timestamp(kind) and kind.tz:
        kind = pa.timestamp(kind.unit, "UTC")
    elif pa.types.is_struct(kind):
        kind = pa.struct(list(map(_field_in_utc, kind)))
    elif isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        item = _field_in_utc(kind.value_field)
        kind = kind if item == kind.value_field else pa.large_list(item)
    return field.with_type(kind)
