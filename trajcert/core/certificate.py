"""The result of `certify` and `roa`."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl

from trajcert.core.arrays import Array
from trajcert.core.boxes import BoxIndex
from trajcert.core.problem import Frame

Task = Literal["certify", "roa"]
Verdict = Literal["certified", "needs_rollouts", "refuted", "inconclusive"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Certificate:
    """A verdict, and the cells for which the claim holds under every verdict.

    With |x| = ‖weights (x − equilibrium)‖ₚ, each x in a certified cell or with |x| ≤ eps or ball_radius obeys
    |φ(t, x)| ≤ max(precision, overshoot · exp(−alpha t) · |x|) for all t ≥ 0, given `assumptions`.
    """

    task: Task
    verdict: Verdict
    reason: str  # why this verdict, and what to do next
    evidence: str
    assumptions: tuple[str, ...]
    states: tuple[str, ...]
    equilibrium: Array
    p: float  # 1, 2 or math.inf
    weights: Array
    low: Array
    high: Array
    alpha: float | None  # None, like overshoot and precision, when no cell is certified
    tau: float
    eps: float
    overshoot: float | None
    precision: float | None
    coverage: float
    logged: int
    simulated: int
    # center, half_width (lists), status, alpha, witness_run, witness_start, return_time
    cells: pl.DataFrame
    # Of a ball wider than eps that is certified without cells, and the share of the box that it holds alone.
    ball_radius: float | None = None
    ball_coverage: float | None = None
    # A column per state, duration, reason; present only with the verdict `needs_rollouts`.
    requests: pl.DataFrame | None = None
    # With the verdict `refuted`: run, start_time, state, and the stretch from_time..to_time with no return.
    refutation: dict[str, Any] | None = None
    # For `estimated` evidence: noise, resolution, held_out_pairs, factor.
    calibration: dict[str, Any] | None = None
    # Per state or signal: signal, rest, band, time, low, high. From every certified start it stays in
    # [low, high], and from `time` on within rest ± band.
    settling: tuple[dict[str, Any], ...] | None = None
    # What the logged runs did: signal, rate, final, settling_time, overshoot_percent, runs. Not certified.
    observed: dict[str, Any] | None = None
    # For `measured` evidence: "rest" or "free", and the seconds over which a signal's size is taken.
    starts: str | None = None
    window: float | None = None
    # Of a map or a sampled loop: the seconds between the instants at which returns count.
    period: float | None = None
    # Of a thin box: per state, the half-width of the box around it that the cells tile.
    spans: tuple[float, ...] | None = None
    # For a step test: column, kind, low, high, up, down, overrun.
    steps: dict[str, Any] | None = None
    units: dict[str, str] = field(default_factory=dict)  # of the columns whose logs state one
    inputs: tuple[dict[str, str], ...] = ()  # path, sha256 and role: log, simulated or model
    reading: tuple[str, ...] = ()  # what the reader guessed, dropped or split
    settings: dict[str, Any] = field(default_factory=dict)
    version: str = ""
    # Extracts of the runs and of the search, from which the figures are drawn.
    exhibits: dict[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def _certified_cells(self) -> BoxIndex:
        inner = ["inside_ball"] if self.evidence == "measured" else []
        cells = self.cells.filter(pl.col("status").is_in(["certified", *inner]))
        return BoxIndex(cells["center"].to_numpy(), cells["half_width"].to_numpy())


def frame_of(certificate: Certificate) -> Frame:
    """That of a certificate from tubes."""
    spans = None if certificate.spans is None else np.array(certificate.spans, float)
    return Frame.around(certificate.equilibrium, certificate.low, certificate.high, spans)
