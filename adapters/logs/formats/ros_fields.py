"""The numbers in a ROS message, by their names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

_NOT_SIGNALS = ("header", "layout")
_LONGEST = 64  # a longer array is an image or a scan
_OWN_NAMES = ("child_frame_id", "name", "joint_name")
_IN_TIME = ".points"  # a trajectory's items are moments, however many joints there are


def numbers(name: str, value: Any, by_name: bool = True, labels: Any = ()) -> Iterator[tuple[str, float]]:
    """Joints and frames go by their names, since their order may change from message to message.

    `labels` are the names that the nearest message around `value` lists.
    """
    if isinstance(value, int | float) and not isinstance(value, bool):
        yield name, value
    elif isinstance(value, list | np.ndarray) and len(value) <= _LONGEST:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        found = _labels(items, () if name.endswith(_IN_TIME) else labels) if by_name else None
        for label, item in zip(found or range(len(items)), items, strict=True):
            yield from numbers(f"{name}.{label}", item, by_name, () if found else labels)
    elif is_dataclass(value):
        # Only constants have a default.
        parts = {f.name: getattr(value, f.name) for f in fields(value) if f.default is MISSING}
        lists = [part for field, part in parts.items() if _lists_names(field) and isinstance(part, list)]
        for field, part in parts.items():
            if field not in _NOT_SIGNALS:
                # Of several lists of names, `position_names` goes with `position` or `positions`.
                own = parts.get(f"{field}_names") or parts.get(f"{field.removesuffix('s')}_names")
                inner = own or (lists[0] if len(lists) == 1 else parts.get("name") if lists else labels)
                yield from numbers(f"{name}.{field}", part, by_name, inner)


def _lists_names(field: str) -> bool:
    return field.rpartition("_")[2] in ("name", "names")


def _labels(items: list[Any], listed: Any) -> list[str] | None:
    keys = [key for key in _OWN_NAMES if items and hasattr(items[0], key)]
    for found in (*([getattr(item, key) for item in items] for key in keys), listed):
        named = isinstance(found, list) and all(isinstance(label, str) and label for label in found)
        if named and len(found) == len(items):
            # A name that occurs twice must not hide the other item.
            return [f"{label}_{k}" if label in found[:k] else label for k, label in enumerate(found)]
    return None


def stamp(message: Any, topic: str, names: list[str]) -> int:
    """In nanoseconds; 0 if the message has no single stamp for the fields `names`."""
    parts = [
        part
        for part in getattr(message, "transforms", ())
        if any(n.startswith(f"{topic}.transforms.{getattr(part, 'child_frame_id', '')}.") for n in names)
    ]
    stamps = [getattr(getattr(part, "header", None), "stamp", None) for part in parts or [message]]
    found = {0 if time is None else time.sec * 10**9 + time.nanosec for time in stamps}
    return found.pop() if len(found) == 1 else 0
