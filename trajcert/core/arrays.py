"""Small helpers for the NumPy arrays that hold samples and cells."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


@dataclasses.dataclass
class Columns:
    """A table whose dataclass fields are arrays with one row each per item."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def __setitem__(self, rows: Array | slice, other: Columns) -> None:
        for name, column in vars(other).items():
            getattr(self, name)[rows] = column

    def read_only(self) -> Self:
        return type(self)(**{name: read_only(column) for name, column in vars(self).items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        kind = type(parts[0])
        return kind(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in vars(parts[0])})


def batches(count: int, size: int) -> Iterator[slice]:
    """Slices of nearly equal length, none longer than `size`, that cover `count` rows."""
    edges = np.linspace(0, count, max(1, -(-count // max(1, size))) + 1).astype(int)
    return (slice(int(a), int(b)) for a, b in pairwise(edges))


def group_rows(keys: Array) -> tuple[Array, Array]:
    """For integer rows: the index of each distinct row's first occurrence, and each row's group."""
    packed = np.zeros(len(keys), np.int64)
    for column in keys.T:
        values, rank = np.unique(column, return_inverse=True)
        if packed.max(initial=0) > 2**62 // max(1, len(values)):
            packed = np.unique(packed, return_inverse=True)[1]
        packed = packed * len(values) + rank
    _, first, group = np.unique(packed, return_index=True, return_inverse=True)
    return first, group
