"""Tables with a row per value, in which one column says which signal the value belongs to."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from trajcert.adapters.logs.columns.names import is_run, may_be_time, plain_unit, words
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.choice import choices, meant
from trajcert.adapters.logs.table import Table

_KEYS = ("name", "signal", "channel", "topic", "tag", "key", "field", "variable", "sensor", "metric")
_TURNS = 0.1  # senders that take turns change at this share of the rows or more; a label of a phase does not
_MOST_SIGNALS = 64  # each becomes a column as long as the table


def widened(table: Table, reading: Reading) -> Table:
    """`table` with a column per signal if it is in that form: read as it is, it would weave them into one."""
    by_word = {words(column.name): column for column in table.frame}
    keys = [
        c for word, c in by_word.items() if word in _KEYS and c.dtype == pl.String and c.name != reading.run
    ]
    value = by_word.get("value")
    if len(keys) != 1:
        return table
    if value is None or not value.dtype.is_numeric():
        return _by_sender(table, keys[0], reading)
    key, names = keys[0], keys[0].drop_nulls().unique(maintain_order=True).to_list()
    # A label that lasts for whole stretches names runs or phases, and a rare one marks events.
    takes_turns = (key != key.shift()).sum() >= len(names) and not key.has_nulls()
    if not takes_turns or any(meant(state, [value.name]) for state in reading.states or ()):
        return table
    if len(names) > _MOST_SIGNALS:
        names = [found for state in reading.states or () for found in meant(state, names)]
        if not names:
            raise table.error(
                f"has a row per value. Give --states some of {choices(key.unique().sort().to_list())}."
            )
    rest, units = table.frame.drop(key.name, value.name), dict(table.units)
    if (unit := by_word.get("unit", by_word.get("units"))) is not None:
        rest = rest.drop(unit.name)
        for name in names:
            stated = {plain_unit(text) for text in unit.filter(key == name).unique()} - {""}
            if len(stated) > 1:
                raise table.error(
                    f"{name!r} is in each of {choices(sorted(stated))}. Convert it to one unit."
                )
            units |= dict.fromkeys([name], stated.pop()) if stated else {}
    frame = rest.with_columns(pl.when(key == name).then(value).alias(name) for name in names)
    note = f"Each row holds the {value.name!r} of the signal that its {key.name!r} names."
    return replace(table, frame=frame.filter(key.is_in(names)), notes=(*table.notes, note), units=units)


def _by_sender(table: Table, key: pl.Series, reading: Reading) -> Table:
    """Where senders take turns, a column that several of them fill becomes one for each: `sender.column`."""
    senders = key.unique(maintain_order=True).to_list()
    has_runs = reading.run is not None or any(map(is_run, table.frame.columns))
    turns = (key != key.shift()).sum()
    if (
        has_runs
        or None in senders
        or not len(senders) <= _MOST_SIGNALS
        or turns < max(_TURNS * len(key), 2 * len(senders))
    ):
        return table
    columns, units = [], dict(table.units)
    for column in table.frame:
        is_time = column.name == reading.time or may_be_time(column.name)
        filling = key.filter(column.is_not_null()).unique(maintain_order=True)
        if is_time or not column.dtype.is_numeric() or len(filling) < 2:
            columns.append(column)
            continue
        for sender in filling:
            columns.append(column.alias(name := f"{sender}.{column.name}").set(key != sender, None))
            units |= {name: units[column.name]} if column.name in units else {}
    note = f"The rows of each {key.name!r} are read apart."
    return replace(table, frame=pl.DataFrame(columns), notes=(*table.notes, note), units=units)
