"""ROS 1 bags, ROS 2 bags and MCAP files of ROS 2 messages."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from shutil import copyfile
from typing import Any

import numpy as np

from trajcert.adapters.logs.formats.extras import import_extra
from trajcert.adapters.logs.formats.known import ROS_SIGNATURES, first_bytes
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.align import Channel
from trajcert.adapters.logs.shaping.topics import choose_clock, choose_fields, topic_table
from trajcert.adapters.logs.table import Table
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source

_HOUSEKEEPING = (
    "/rosout",
    "/rosout_agg",
    "/clock",
    "/parameter_events",
    "/diagnostics",
    "/events/write_split",
)
_NOT_SIGNALS = ("header", "layout")
_LONGEST = 64  # a longer array is an image or a scan
_SCANNED = 100  # messages per topic in which fields are looked for: publishers may take turns


def read_ros(path: Path, source: Source, reading: Reading) -> Table:
    highlevel, types = (import_extra(f"rosbags.{name}", "ros", source) for name in ("highlevel", "typesys"))
    # Older ROS 2 bags hold no definitions of their messages.
    standard = types.get_typestore(types.Stores.LATEST)
    with _named_by_content(path) as named, highlevel.AnyReader([named], default_typestore=standard) as bag:
        known = {n: t for n, t in bag.topics.items() if t.msgtype in bag.typestore.types}
        unknown = [name for name in bag.topics if name not in known]
        for name in unknown:
            if not known or any(state.partition(".")[0] == name for state in reading.states or ()):
                raise InputError(
                    f"{source.name}: holds no single definition of the messages on {name!r}. "
                    "Convert it to MCAP with `ros2 bag convert`, where their package is installed."
                )
        topics = {name: _fields(bag, name) for name in known if name not in _HOUSEKEEPING}
        states = choose_fields(source, topics, reading)
        chosen = {topic: [name for name in names if name in states] for topic, names in topics.items()}
        read = {topic: _read_topic(bag, topic, names) for topic, names in chosen.items() if names}
    # A simulation's first stamp may well be 0; a publisher that does not stamp leaves all at 0.
    stamped = all(times["header.stamp"][1:].all() for times, _ in read.values())
    clock = choose_clock(source, ["header.stamp", "received"] if stamped else ["received"], reading)
    channels = [Channel(topic, times[clock], signals) for topic, (times, signals) in read.items()]
    notes = [f"Topics of an unknown type were left out: {', '.join(unknown)}."] if unknown else []
    return topic_table(source, channels, clock, states, reading, notes)


@contextmanager
def _named_by_content(path: Path) -> Iterator[Path]:
    """rosbags goes by a file's ending alone."""
    head = b"" if path.is_dir() else first_bytes(path)
    ending = next((e for e, signature in ROS_SIGNATURES.items() if head.startswith(signature)), path.suffix)
    if ending == path.suffix and not (path.is_dir() and ending == ".bag"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        if path.is_dir():
            (alias := Path(folder, "log")).symlink_to(path, target_is_directory=True)
        else:
            copyfile(path, alias := Path(folder, f"log{ending}"))
        yield alias


def _messages(bag: Any, topic: str) -> Iterator[tuple[int, Any]]:
    for connection, received, raw in bag.messages([c for c in bag.connections if c.topic == topic]):
        yield received, bag.deserialize(raw, connection.msgtype)


def _fields(bag: Any, topic: str) -> list[str]:
    first = zip(range(_SCANNED), _messages(bag, topic), strict=False)
    return list(dict.fromkeys(name for _, (_, message) in first for name, _ in _numbers(topic, message)))


def _read_topic(bag: Any, topic: str, names: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    times, rows = [], []
    for received, message in _messages(bag, topic):
        values = dict(_numbers(topic, message))
        if any(name in values for name in names):  # else it is about other joints or frames
            times.append((_stamp(message, topic, names), received))
            rows.append([values.get(name, np.nan) for name in names])
    clocks = dict(zip(("header.stamp", "received"), np.array(times, np.int64).T, strict=True))
    return clocks, dict(zip(names, np.array(rows, float).T, strict=True))


def _stamp(message: Any, topic: str, names: list[str]) -> int:
    """0 if the message has no single stamp for the fields `names`."""
    parts = [
        part
        for part in getattr(message, "transforms", ())
        if any(n.startswith(f"{topic}.transforms.{getattr(part, 'child_frame_id', '')}.") for n in names)
    ]
    stamps = [getattr(getattr(part, "header", None), "stamp", None) for part in parts or [message]]
    found = {0 if stamp is None else stamp.sec * 10**9 + stamp.nanosec for stamp in stamps}
    return found.pop() if len(found) == 1 else 0


def _numbers(name: str, value: Any, labels: Any = None) -> Iterator[tuple[str, float]]:
    """Joints and frames go by their names, since their order may change from message to message."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        yield name, value
    elif isinstance(value, list | np.ndarray) and len(value) <= _LONGEST:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(labels, list) or len(labels) != len(items):
            labels = [getattr(item, "child_frame_id", k) for k, item in enumerate(items)]
        for label, item in zip(labels, items, strict=True):
            yield from _numbers(f"{name}.{label}", item)
    elif is_dataclass(value):
        for field in fields(value):
            if field.name not in _NOT_SIGNALS and field.default is MISSING:  # only constants have a default
                yield from _numbers(
                    f"{name}.{field.name}", getattr(value, field.name), getattr(value, "name", None)
                )
