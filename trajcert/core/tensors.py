"""State-major batches: a vector is (states, rows) and a matrix (states, states, rows).

With the batch last, every operation runs over long contiguous rows. That is several times faster
than `torch.bmm` on many tiny matrices.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError

# With fewer entries than this, calling an operation costs more than a temporary array does.
_SMALL = 20_000


def pick_device(name: str) -> torch.device:
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("--device cuda: PyTorch finds no CUDA device here. Use --device cpu.")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


def constant(array: Array, device: torch.device) -> Tensor:
    return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=device)


def state_major(array: Array, device: torch.device) -> Tensor:
    """The tensor of an array that has one row per item."""
    return constant(np.moveaxis(array, 0, -1), device)


def row_major(tensor: Tensor) -> Array:
    return np.ascontiguousarray(np.moveaxis(tensor.cpu().numpy(), -1, 0))


def _sum_of_products(columns: tuple[Tensor, ...], rows: tuple[Tensor, ...]) -> Tensor:
    total = columns[0] * rows[0]
    for column, row in zip(columns[1:], rows[1:], strict=True):
        total.addcmul_(column, row)
    return total


def matmul(left: Tensor, right: Tensor) -> Tensor:
    return _sum_of_products(left.unsqueeze(2).unbind(1), right.unbind())


def matvec(matrix: Tensor, vector: Tensor) -> Tensor:
    """Contracts the last state axis of `matrix`, which may have further axes in front."""
    if matrix.numel() < _SMALL:
        return (matrix * vector).sum(-2)
    return _sum_of_products(matrix.unbind(-2), vector.unbind())


def diagonal(matrix: Tensor) -> Tensor:
    """A writable (states, rows) view."""
    return matrix.diagonal(dim1=0, dim2=1).T


@dataclasses.dataclass
class Batch:
    """Tensors whose last axis is the batch, so that finished rows can be dropped from all at once."""

    def keep(self, rows: Tensor) -> None:
        for field in dataclasses.fields(self):
            value: Any = getattr(self, field.name)
            if isinstance(value, Batch):
                value.keep(rows)
            elif isinstance(value, Tensor):
                flat = value.reshape(-1, value.shape[-1])
                kept = flat.gather(1, rows.expand(len(flat), -1))
                setattr(self, field.name, kept.view(*value.shape[:-1], len(rows)))
