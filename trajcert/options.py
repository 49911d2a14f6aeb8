"""The keyword arguments of the Python API. Each is the flag of the same name; None means the default."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

from numpy.typing import ArrayLike


class ReadingOptions(TypedDict, total=False):
    """Taken by every function that reads logs."""

    states: str | Sequence[str] | None
    time: str | None
    run: str | None
    time_unit: str | None
    dt: float | None
    derive: str | Sequence[str] | None


class EstimateOptions(ReadingOptions, total=False):
    """Taken by `estimate`, `certify` and `roa`."""

    radius: ArrayLike | None
    box: ArrayLike | None
    equilibrium: ArrayLike | None
    norm: str | float | None
    weights: ArrayLike | None
    resolution: float | None
    seed: int | None


class CertifyOptions(EstimateOptions, total=False):
    """Taken by `certify` and `roa`."""

    alpha: float | None
    tau: float | None
    eps: float | None
    gap: float | None
    time_limit: float | None
    device: str | None
