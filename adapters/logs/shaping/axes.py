"""Which axis of an array counts its runs, its samples and its states."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array

_WIDEST = 1000  # no list of states is longer


def sample_shape(array: Array) -> tuple[int, ...]:
    return array.shape[:2] if array.ndim > 2 else (max(array.shape),)


def by_sample(array: Array, shape: tuple[int, ...]) -> Array | None:
    """`array` as (samples, columns), given the shape of its times: (samples,) or (runs, samples)."""
    if array.ndim > len(shape) + 1:
        return None
    if array.shape[: len(shape)] == shape:
        return array.reshape(int(np.prod(shape)), -1)
    return array.T if array.shape[1:] == shape and len(shape) == 1 else None


def columns_of(name: str, array: Array, shape: tuple[int, ...], first: int) -> dict[str, Array]:
    matrix = by_sample(array, shape)
    if matrix is None or matrix.shape[1] > _WIDEST:
        return {}
    return (
        {name: matrix[:, 0]}
        if matrix.shape[1] == 1
        else {f"{name}.{k}": x for k, x in enumerate(matrix.T, first)}
    )
