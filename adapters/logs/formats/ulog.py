"""PX4's ULog format."""

from __future__ import annotations

import io
import struct
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from trajcert.adapters.extras import import_extra
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.channels import Channel
from trajcert.adapters.logs.shaping.choice import dotted
from trajcert.adapters.logs.shaping.topics import choose_clock, choose_fields, topic_table
from trajcert.adapters.logs.table import Table
from trajcert.core.rollouts import Source

_CLOCKS = ("timestamp_sample", "timestamp")  # when it was measured, and when published; in microseconds
_FILE_HEADER, _MESSAGE_HEADER = 16, 3
_INCOMPATIBLE_FLAGS = _FILE_HEADER + _MESSAGE_HEADER + 8  # in the first message, if its type is B


def read_ulog(path: Path, source: Source, reading: Reading) -> Table:
    pyulog, content = import_extra("pyulog", "px4", f"{source.name}: reading it"), path.read_bytes()
    notes = []
    if (end := _end_of_messages(content)) < len(content):
        notes.append(
            f"The log is cut short, as by a loss of power. It is read up to the cut, {len(content) - end} "
            "bytes before its end."
        )
    with redirect_stdout(io.StringIO()):  # its warnings would end up in the output of --json
        log = pyulog.ULog(io.BytesIO(content[:end]))
    if log.file_corruption:
        raise ValueError("pyulog cannot follow some of its messages")
    data = {d.name + (f"_{d.multi_id}" if d.multi_id else ""): d.data for d in log.data_list}
    signals = {topic: _signals(topic, fields) for topic, fields in data.items()}
    states = choose_fields(source, {topic: list(found) for topic, found in signals.items()}, reading)
    topics = [topic for topic, found in signals.items() if found.keys() & states]
    clocks = [c for c in _CLOCKS if all(c in data[t] and data[t][c].any() for t in topics)]
    clock = choose_clock(source, clocks or _CLOCKS[1:], reading)
    channels = [
        Channel(
            topic,
            data[topic][clock].astype(np.int64) * 1000,
            {name: x.astype(float) for name, x in signals[topic].items() if name in states},
        )
        for topic in topics
    ]
    notes += [f"The logger reports dropouts ({len(log.dropouts)} in all)."] if log.dropouts else []
    return topic_table(source, channels, clock, states, reading, notes)


def _signals(topic: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {f"{topic}.{dotted(n)}": x for n, x in fields.items() if n not in _CLOCKS and "_padding" not in n}


def _end_of_messages(content: bytes) -> int:
    """Where the last whole message ends. A card that loses power may leave zeros in the rest of a block."""
    # Appended data may follow a cut message by design, and pyulog knows where.
    has_flags = len(content) > _INCOMPATIBLE_FLAGS and content[_FILE_HEADER + 2] == ord("B")
    if has_flags and content[_INCOMPATIBLE_FLAGS] & 1:
        return len(content)
    last, place, written = _FILE_HEADER, _FILE_HEADER, len(content.rstrip(b"\0"))
    while place < written and place + _MESSAGE_HEADER <= len(content):
        last, place = place, place + _MESSAGE_HEADER + struct.unpack_from("<H", content, place)[0]
    # Where zeros follow, they may have begun within the last message.
    partly_zeros = written < place < len(content)
    return last if place > len(content) or partly_zeros else place
