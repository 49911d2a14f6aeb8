"""What the user asked for. A value left at None is chosen from the data."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The flags of `certify` and `roa`, checked, and with one value per state where that applies."""

    radius: tuple[float, ...] | None = None
    box: tuple[tuple[float, float], ...] | None = None
    equilibrium: tuple[float, ...] | None = None
    alpha: float | None = None
    tau: float | None = None
    eps: float | None = None
    norm: str = "auto"  # "auto", "1", "2" or "inf"
    weights: tuple[tuple[float, ...], ...] | None = None  # the invertible matrix W
    gap: float = 0.05
    resolution: float | None = None  # a share of the box's half-width
    time_limit: float = 300.0
    device: str = "auto"
    seed: int = 0
