"""The keyword arguments of the Python API. Each is the flag of the same name; None means the default."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike


class ReadingOptions(TypedDict, total=False):
    """Taken by every function that reads logs."""

    states: str | Sequence[str] | None
    time: str | None
    run: str | None
    time_unit: str | None
    dt: float | None
    derive: str | Sequence[str] | None
    angles: str | Sequence[str] | None
    start: float | None
    end: float | None
    exclude: str | int | Sequence[str | int] | None
    setpoint: str | None
    input: str | None


class CheckOptions(ReadingOptions, total=False):
    """Taken by `check`."""

    inputs: Any
    network: Any
    simulator: str | os.PathLike[str] | Callable[..., Any] | None


class EstimateOptions(ReadingOptions, total=False):
    """Taken by `estimate`, `certify` and `roa`."""

    radius: ArrayLike | None
    box: ArrayLike | None
    equilibrium: ArrayLike | None
    norm: str | float | None
    weights: ArrayLike | None
    resolution: float | None
    seed: int | None


class SimulatorOptions(TypedDict, total=False):
    """Taken by `certify`, `roa` and `simulate`. `parameters` stands for `--param`."""

    system: str | os.PathLike[str] | None
    simulator: str | os.PathLike[str] | Callable[..., Any] | None
    network: Any  # an ONNX file, or a torch.nn.Sequential
    period: float | None
    parameters: Mapping[str, float] | None
    simulator_timeout: float | None
    simulator_batch: int | None
    scheduler: str | None


class SimulateOptions(SimulatorOptions, total=False):
    """Taken by `simulate`."""

    runs: int | None
    duration: float | None
    radius: ArrayLike | None
    box: ArrayLike | None
    equilibrium: ArrayLike | None
    seed: int | None
    states: str | Sequence[str] | None
    dt: float | None
    device: str | None


class CertifyOptions(EstimateOptions, SimulatorOptions, total=False):
    """Taken by `certify` and `roa`."""

    band: ArrayLike | None
    within: float | None
    can_start: ArrayLike | None
    alpha: float | None
    tau: float | None
    eps: float | None
    gap: float | None
    bounds: str | None
    lipschitz: float | None
    method: str | None
    max_rollouts: int | None
    time_limit: float | None
    device: str | None
