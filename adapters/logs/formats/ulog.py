"""PX4's ULog format."""

from __future__ import annotations

import io
import struct
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from trajcert.adapters.logs.formats.extras import import_extra
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.align import Channel
from trajcert.adapters.logs.shaping.choice import dotted
from trajcert.adapters.logs.shaping.topics import choose_clock, choose_fields, topic_table
from trajcert.adapters.logs.table import Table
from trajcert.core.rollouts import Source

_CLOCKS = ("timestamp_sample", "timestamp")  # when it was measured, and when published; in microseconds
_FILE_HEADER, _MESSAGE_HEADER = 16, 3


def read_ulog(path: Path, source: Source, reading: Reading) -> Table:
    pyulog, content = import_extra("pyulog", "px4", source), path.read_bytes()
    with redirect_stdout(io.StringIO()):  # its warnings would end up in the output of --json
        log = pyulog.ULog(io.BytesIO(content))
    if log.file_corruption:
        raise ValueError("some of its messages are corrupt")
    # pyulog passes over this in silence. Appended data may follow a cut message by design.
    if not log.has_data_appended and not _ends_with_a_message(content):
        raise ValueError("it ends within a message; after a power cut, export its topics with ulog2csv")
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
    notes = [f"The logger reports dropouts ({len(log.dropouts)} in all)."] if log.dropouts else []
    return topic_table(source, channels, clock, states, reading, notes)


def _signals(topic: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {f"{topic}.{dotted(n)}": x for n, x in fields.items() if n not in _CLOCKS and "_padding" not in n}


def _ends_with_a_message(content: bytes) -> bool:
    place = _FILE_HEADER
    while place + _MESSAGE_HEADER <= len(content):
        place += _MESSAGE_HEADER + struct.unpack_from("<H", content, place)[0]
    return place == len(content)
