"""ROS 1 bags, ROS 2 bags and MCAP files of ROS 2 messages."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from shutil import copyfile
from typing import Any

import numpy as np

from trajcert.adapters.extras import import_extra
from trajcert.adapters.logs.formats.known import ROS_SIGNATURES, first_bytes
from trajcert.adapters.logs.formats.ros_fields import numbers, stamp
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.channels import Channel
from trajcert.adapters.logs.shaping.choice import dotted, within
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
_SCANNED = 100  # messages per topic in which fields are looked for: publishers may take turns


@dataclass(frozen=True)
class _Topic:
    decoders: dict[int, Callable[[bytes], Any]]  # by the id of each of its connections
    fields: dict[str, str]  # by the name that each has in the table


def read_ros(path: Path, source: Source, reading: Reading) -> Table:
    ros1, ros2 = (import_extra(f"rosbags.rosbag{k}", "ros", f"{source.name}: reading it") for k in (1, 2))
    topics, unknown = {}, {}
    with _named_by_content(path) as named, (ros1 if named.suffix == ".bag" else ros2).Reader(named) as bag:
        for name in sorted(set(bag.topics) - set(_HOUSEKEEPING)):
            found = _scan(bag, name, named.suffix == ".bag", reading)
            if isinstance(found, str):
                unknown[name] = found
            else:
                topics[name] = found
        for name, cause in unknown.items():
            if not topics or any(within(state, name) for state in reading.states or ()):
                raise InputError(
                    f"{source.name}: the messages on {name!r} cannot be decoded ({cause}). "
                    "Convert it to MCAP with `ros2 bag convert`, where their package is installed."
                )
        states = choose_fields(source, {name: list(topic.fields) for name, topic in topics.items()}, reading)
        read = {n: _read_topic(bag, n, t, states) for n, t in topics.items() if t.fields.keys() & set(states)}
    # A simulation's first stamp may well be 0; a publisher that does not stamp leaves all at 0.
    stamped = all(times["header.stamp"][-1] and times["header.stamp"][1:].all() for times, _ in read.values())
    clock = choose_clock(source, ["header.stamp", "received"] if stamped else ["received"], reading)
    channels = [Channel(topic, times[clock], signals) for topic, (times, signals) in read.items()]
    notes = [f"Topics that cannot be decoded were left out: {', '.join(unknown)}."] if unknown else []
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


def _scan(bag: Any, name: str, ros1: bool, reading: Reading) -> _Topic | str:
    """How to decode a topic, and its fields; or why it cannot be decoded."""
    from trajcert.adapters.logs.formats.ros_types import decoders

    connections = [c for c in bag.connections if c.topic == name]
    if len({connection.msgtype for connection in connections}) > 1:
        return "they are of several types"
    first = [(connection.id, raw) for connection, _, raw in islice(bag.messages(connections), _SCANNED)]
    cause = "the bag holds no definition of them"
    try:
        for ways in zip(*(decoders(connection, ros1) for connection in connections), strict=False):
            decode = {connection.id: way for connection, way in zip(connections, ways, strict=True)}
            try:
                return _Topic(decode, _fields(name, [decode[key](raw) for key, raw in first], reading))
            except Exception as error:  # noqa: BLE001 (the next release's definition may fit)
                cause = str(error)
    except Exception:  # noqa: BLE001 (the parser and the code that it generates raise many classes)
        cause = "their definition cannot be parsed"
    return cause


def _fields(topic: str, messages: list[Any], reading: Reading) -> dict[str, str]:
    """An item that is asked for by its place is the joint or frame that first has that place."""
    fields = {name: name for message in messages for name, _ in numbers(topic, message)}
    asked = [dotted(state) for state in reading.states or ()]
    for message in messages[:1]:
        for (name, _), (place, _) in zip(
            numbers(topic, message), numbers(topic, message, False), strict=True
        ):
            if any(within(place, state) and not within(name, state) for state in asked):
                fields[place] = name
    return fields


def _read_topic(
    bag: Any, name: str, topic: _Topic, states: tuple[str, ...]
) -> tuple[dict[str, Any], dict[str, Any]]:
    columns = [column for column in topic.fields if column in states]
    fields, times, rows = [topic.fields[column] for column in columns], [], []
    for connection, received, raw in bag.messages([c for c in bag.connections if c.topic == name]):
        values = dict(numbers(name, message := topic.decoders[connection.id](raw)))
        if any(field in values for field in fields):  # else it is about other joints or frames
            times.append((stamp(message, name, fields), received))
            rows.append([values.get(field, np.nan) for field in fields])
    clocks = dict(zip(("header.stamp", "received"), np.array(times, np.int64).T, strict=True))
    return clocks, dict(zip(columns, np.array(rows, float).T, strict=True))
