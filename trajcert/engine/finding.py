"""What a search found, and the certificate that states it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate, Task, Verdict
from trajcert.core.problem import Problem
from trajcert.search.adaptive import Outcome
from trajcert.search.planner.requests import Requests

_STATUSES = ("certified", "inside_ball", "stranded", "failed")


@dataclass(frozen=True)
class Claim:
    alpha: float
    overshoot: float
    precision: float
    coverage: float


def claim_of(outcome: Outcome | None) -> Claim | None:
    """The claim that the good cells support; none unless they enclose the eps-ball."""
    if outcome is None or not outcome.cover.encloses_ball:
        return None
    cover = outcome.cover
    cells, eps = cover.cells, cover.problem.eps
    certified = cells.good & ~cells.in_ball
    # A run can leave the ball only through a cell that touches it, and is back by that cell's return.
    rim = certified & (cells.floor <= eps)
    peaks = np.minimum(cover.returns.peak[rim], eps * cover.returns.overshoot[rim])
    return Claim(
        alpha=outcome.alpha,
        overshoot=float(cover.returns.overshoot[certified].max()),
        precision=max(eps, float(peaks.max())),
        coverage=cover.coverage,
    )


@dataclass(frozen=True, kw_only=True)
class Finding:
    problem: Problem
    verdict: Verdict
    reason: str
    evidence: str
    assumptions: tuple[str, ...]
    outcome: Outcome | None = None  # None where no cell may be trusted
    # Turns the evidence's own witness numbers into the columns witness_run and witness_start.
    name_witnesses: Callable[[Array], tuple[pl.Series, pl.Series]] | None = None
    requests: Requests | None = None
    refutation: dict[str, Any] | None = None
    calibration: dict[str, Any] | None = None
    time_scale: float = 1.0
    log_norm: dict[str, Any] | None = None  # a map for the report


def _cell_table(finding: Finding, claim: Claim | None) -> pl.DataFrame:
    frame, outcome = finding.problem.frame, finding.outcome
    if outcome is None:
        center, half = (frame.low + frame.high)[None] / 2, np.ones((1, len(frame.low)))
        status, rate, time, witness = np.array([3]), np.array([np.nan]), np.array([np.nan]), np.array([-1])
    else:
        cells, returns = outcome.cover.cells, outcome.cover.returns
        center, half, rate, time = cells.center, cells.half, returns.rate, returns.time
        certified = cells.good & (claim is not None)
        status = np.select([cells.in_ball, certified, rate > outcome.alpha], [1, 0, 2], 3)
        witness = np.where(np.isfinite(time), returns.witness, -1)
    run, start = pl.repeat(None, len(rate), dtype=pl.String), pl.repeat(None, len(rate), dtype=pl.Float64)
    named = (run, start) if finding.name_witnesses is None else finding.name_witnesses(witness)
    table = pl.DataFrame(
        {
            "center": frame.state(center),
            "half_width": half * frame.scale,
            "status": pl.Series(_STATUSES).gather(status),
            "alpha": pl.Series(np.where(np.isfinite(rate), rate, np.nan), nan_to_null=True),
            "return_time": pl.Series(np.where(np.isfinite(time), time, np.nan), nan_to_null=True),
        }
    )
    return table.with_columns(witness_run=named[0], witness_start=named[1])


def certificate_of(
    task: Task, finding: Finding, states: tuple[str, ...], logged: int, simulated: int
) -> Certificate:
    problem, claim, requests = finding.problem, claim_of(finding.outcome), None
    frame = problem.frame
    if finding.verdict == "needs_rollouts" and finding.requests is not None:
        starts = dict(zip(states, frame.state(finding.requests.start).T, strict=True))
        requests = pl.DataFrame(
            starts | {"duration": finding.requests.duration, "reason": finding.requests.reason.tolist()}
        )
    return Certificate(
        task=task,
        verdict=finding.verdict,
        reason=finding.reason,
        evidence=finding.evidence,
        assumptions=finding.assumptions,
        states=states,
        equilibrium=frame.origin,
        p=problem.norm.p,
        weights=problem.norm.weights / frame.scale,
        low=frame.state(frame.low),
        high=frame.state(frame.high),
        alpha=claim.alpha if claim else None,
        tau=problem.tau,
        eps=problem.eps,
        overshoot=claim.overshoot if claim else None,
        precision=claim.precision if claim else None,
        coverage=claim.coverage if claim else 0.0,
        logged=logged,
        simulated=simulated,
        cells=_cell_table(finding, claim),
        requests=requests,
        refutation=finding.refutation,
        calibration=finding.calibration,
    )
