"""The variables of a file in Octave's text format, which its `save` writes unless told otherwise."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from trajcert.adapters.logs.formats.mat_classic import Leaves, numbered

_OPENING = re.compile(r"(?m)^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n")
_KEYWORD = re.compile(r"(?m)^[#%] *(.*?)(?:: *(.*))?$")
_NUMERIC = re.compile(r"(?:float |(u?int\d+) )?(?:matrix|scalar)")
_RANGE_SLACK = 1e-9  # in increments: 0:0.1:0.3 has four items, though 0.3 / 0.1 is below 3


@dataclass(frozen=True)
class _Entry:
    """A variable, a field or a cell, without those nested in it, which are the entries that follow."""

    name: str
    kind: str
    keywords: dict[str, str]
    data: str

    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keywords:
            count = int(self.keywords["ndims"])
            return tuple(map(int, self.data.split(maxsplit=count)[:count]))
        return int(self.keywords.get("rows", 1)), int(self.keywords.get("columns", 1))


def octave_leaves(text: str) -> Leaves:
    _, *parts = _OPENING.split(text)
    entries = (
        _Entry(name, kind.strip(), dict(_KEYWORD.findall(body)), _KEYWORD.sub("", body))
        for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    )
    for entry in entries:
        yield from _flat(entry.name, _value(entry, entries))


def _value(entry: _Entry, rest: Iterator[_Entry]) -> Any:
    """An array; a dict for a struct; a list for a cell array; an object's class; or None for no signal."""

    def inner(count: int) -> list[tuple[str, Any]]:
        found = [(item.name, _value(item, rest)) for _, item in zip(range(count), rest, strict=False)]
        if len(found) < count:
            raise ValueError(f"it ends within {entry.name!r}")
        return found

    if entry.kind == "cell":
        return [value for _, value in inner(math.prod(entry.shape()))]
    if entry.kind in ("scalar struct", "struct", "class", "function handle"):
        fields = dict(inner(int(entry.keywords.get("length", 0))))
        if entry.kind == "struct" and all(isinstance(field, list) for field in fields.values()):
            # An array of structs keeps a cell array per field.
            return [dict(zip(fields, items, strict=True)) for items in zip(*fields.values(), strict=True)]
        return fields if "struct" in entry.kind else entry.keywords.get("classname")
    if entry.kind in ("range", "double_range"):
        base, limit, increment = map(float, entry.data.split()[:3])
        count = math.floor((limit - base) / increment + _RANGE_SLACK) + 1 if increment else int(limit)
        return base + increment * np.arange(count)
    return _array(entry, match[1]) if (match := _NUMERIC.fullmatch(entry.kind)) else None


def _array(entry: _Entry, integer: str | None) -> Any:
    shape, by_columns = entry.shape(), "ndims" in entry.keywords
    words = entry.data.replace("NA", "NaN").split()[len(shape) * by_columns :]
    if len(words) != math.prod(shape):
        raise ValueError(f"{entry.name!r} has {len(words)} of its {math.prod(shape)} numbers")
    return np.array(words, integer or float).reshape(shape, order="F" if by_columns else "C")


def _flat(name: str, value: Any) -> Leaves:
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _flat(f"{name}.{field}", item)
    elif isinstance(value, list):
        for label, item in numbered(name, value):
            yield from _flat(label, item)
    elif value is not None:
        yield name, value
