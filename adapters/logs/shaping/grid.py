"""From rows of cells, of a text file or a sheet, to a table."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from trajcert.adapters.logs.columns.names import is_run, split_brackets, words
from trajcert.adapters.logs.columns.numerals import MISSING
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.cells import with_numbers
from trajcert.adapters.logs.shaping.header import COMMENT, Header, is_value
from trajcert.adapters.logs.table import Table

NO_DATA = "has no rows of numbers. Record or export the log again, or leave it out."
_FOOTER_ROWS = 50


def body_cells(table: Table, rows: pl.DataFrame, header: Header, reading: Reading) -> tuple[Table, pl.Series]:
    """`table` with a text column per cell of the data in `rows`, and the line of each of its rows."""
    cells, notes = pl.col("cells"), []
    first = cells.list.get(0, null_on_oob=True).fill_null("")
    joined = cells.list.join("\t").str.strip_chars_end("\t")
    comment = first.str.contains(COMMENT) & ~first.str.to_lowercase().is_in(MISSING)
    seam = joined.is_in(["", *("\t".join(row).rstrip("\t") for row in header.above)])
    rows = rows.slice(header.start).with_columns(seam=seam).filter(~comment | pl.col("seam"))
    tail = rows.tail(_FOOTER_ROWS)["cells"].to_list()
    footer = next((k for k, row in enumerate(reversed(tail)) if _ends_data(row, header)), 0)
    if any(map(any, tail[len(tail) - footer :])):
        notes.append(f"left out the text or incomplete row from line {rows['line'][-footer]} on.")
    rows = rows.head(rows.height - footer)
    # Without times, nothing else would show a gap or the start of another run. Double spacing shows neither.
    if reading.dt is None or 2 * rows["seam"].sum() >= rows.height - 1:
        rows = rows.filter(~pl.col("seam"))
    if rows.is_empty():
        raise table.error(NO_DATA)
    lines = rows["line"]
    if skipped := lines[-1] - lines[0] + 1 - len(lines):
        notes.append(
            f"skipped {skipped} empty, comment or header lines among the data; row numbers omit them."
        )
    width = _width(table, rows.filter(~pl.col("seam")), header)
    frame = rows.select(
        pl.when(~pl.col("seam")).then(cells.list.get(k, null_on_oob=True)).alias(str(k)) for k in range(width)
    )
    if rows["seam"].any():
        ids = [str(k) for k, name in enumerate(header.names[:width]) if is_run(name) or name == reading.run]
        frame = frame.with_columns(pl.col(ids).forward_fill())
    return replace(table, frame=frame, notes=(*table.notes, *map(table.note, notes))), lines


def _ends_data(row: list[str], header: Header) -> bool:
    return len(row) > header.value_columns[-1] and any(is_value(row[k]) for k in header.value_columns)


def _width(table: Table, rows: pl.DataFrame, header: Header) -> int:
    """A row with a cell too few or too many may have its values in the wrong columns."""
    lengths = rows["cells"].list.len()
    width = len(header.names) or int(lengths.mode().sort()[-1])
    needed = header.value_columns[-1] + 1
    beyond = rows["cells"].list.slice(width).list.join("") != ""
    if (wrong := beyond | (lengths < needed)).any():
        row = wrong.arg_true()[0]
        raise table.error(
            f"line {rows['line'][row]} has {lengths[row]} cells, but there are {width} columns: "
            f"{' | '.join(rows['cells'][row])[:80]!r}. Correct that line or the header; a number with a "
            "decimal comma needs quotes or another separator."
        )
    return width


def finish(table: Table, lines: pl.Series, header: Header, reading: Reading, one_style: bool = True) -> Table:
    """`table` with its columns named and its numbers read."""
    notes, columns = [], {}
    if not header.names:
        notes.append("has no header, so its columns are called column1, column2 and so on.")
    if lines[0] > len(header.above) + 1:
        notes.append(f"the data begins at line {lines[0]}; the lines above its header are not read.")
    for k, column in enumerate(table.frame.iter_columns()):
        name = header.names[k] if k < len(header.names) else ""
        if not name and (column.cast(pl.String).fill_null("") == "").all():
            continue
        name = name or f"column{k + 1}"
        if name in columns:
            if reading.states is None or split_brackets(name)[0] in (*reading.states, reading.time):
                raise table.error(f"two columns are called {name!r}. Give each a name of its own.")
            name = f"{name} #{k + 1}"
        columns[name] = column
    table = replace(
        table, frame=pl.DataFrame(columns), notes=(*table.notes, *map(table.note, notes)), first_row=lines[0]
    )
    return _with_scope_times(with_numbers(table, lines, reading, header.decimal_mark, one_style), header)


def _with_scope_times(table: Table, header: Header) -> Table:
    """Oscilloscopes number the samples, and put the start and the increment below two further names."""
    settings = dict(zip(map(words, header.names), header.above[-1] if header.above else (), strict=False))
    if table.frame.is_empty() or not (count := table.frame.to_series()).dtype.is_integer():
        return table
    try:
        start, step = (float(settings[key].replace(",", ".")) for key in ("start", "increment"))
    except (KeyError, ValueError):
        return table
    others = {c.name: c for c in table.frame.get_columns()[1:] if words(c.name) not in ("start", "increment")}
    note = table.note(f"the samples begin at {start:g} s and are {step:g} s apart, as its header says.")
    frame = pl.DataFrame({"time [s]": start + count * step} | others)
    return replace(table, frame=frame, notes=(*table.notes, note))
