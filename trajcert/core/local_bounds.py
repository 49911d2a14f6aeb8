"""The result of `estimate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import polars as pl

from trajcert.core.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class LocalBounds:
    """Bounds on the Jacobian over a grid of boxes, in the norm ‖weights (x − equilibrium)‖ₚ."""

    states: tuple[str, ...]
    equilibrium: Array
    p: float
    weights: Array
    low: Array
    high: Array
    # One row per box: center, half_width, lipschitz, log_norm, and the row-major lists jacobian (J)
    # and deviation (D). All but the first two are null where the logs give no bound.
    table: pl.DataFrame
    calibration: dict[str, Any]  # noise, resolution, held_out_pairs, factor
    assumptions: tuple[str, ...]
    warning: str | None = None  # why the logs cannot be trusted, such as a missing state
