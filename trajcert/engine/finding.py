"""What was found with tubes, and the certificate that states it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from trajcert.core.certificate import Certificate, Task, Verdict
from trajcert.core.problem import MANY_STATES
from trajcert.core.text import describe
from trajcert.engine import reasons
from trajcert.engine.verdict import Grounds, judge
from trajcert.evidence.base import Evidence
from trajcert.proof.claim import Claim
from trajcert.proof.refutation import Counterexample
from trajcert.proof.track import Track
from trajcert.search.planner.requests import Requests
from trajcert.search.strategy import Outcome

_STATUSES = ("certified", "inside_ball", "stranded", "failed")


@dataclass(frozen=True, kw_only=True)
class Finding:
    task: Task
    evidence: Evidence
    grounds: Grounds = field(default_factory=Grounds)
    outcome: Outcome | None = None  # None where no cell may be trusted
    requests: Requests | None = None
    refutation: dict[str, Any] | None = None
    settling: tuple[dict[str, Any], ...] | None = None
    all_runs: tuple[Track, tuple[str, ...]] | None = None  # and their names, if some came after the evidence

    @property
    def verdict(self) -> Verdict:
        return judge(self.task, self.grounds)[0]

    @property
    def claim(self) -> Claim | None:
        return None if self.outcome is None else self.outcome.closed.claim()

    def on(self, **grounds: Any) -> Finding:
        """The same, on these further grounds."""
        return replace(self, grounds=replace(self.grounds, **grounds))

    def refuted_by(
        self, run: Counterexample, track: Track, name: str, states: tuple[str, ...], zero: float = 0.0
    ) -> Finding:
        """Times count from `zero` on the track's clock."""
        problem = self.evidence.problem
        state = problem.frame.state(track.z[run.start])
        began, begin, end = float(track.t[run.start]) - zero, run.begin - zero, run.end - zero
        record = {
            "run": name,
            "start_time": began,
            "state": state.tolist(),
            "from_time": begin,
            "to_time": end,
        }
        who, start = "A simulated run" if name == "simulated" else f"Run {name}", describe(states, state)
        reason = reasons.refuted(who, f"{start} at t = {began:.6g} s", begin, end, problem.alpha)
        return replace(self, refutation=record).on(refuted=reason)


def _cell_table(finding: Finding, claimed: bool) -> pl.DataFrame:
    frame = finding.evidence.problem.frame
    if finding.outcome is None:
        center, half = (frame.low + frame.high)[None] / 2, np.ones((1, len(frame.low)))
        size = np.array([np.nan])
        status, rate, time, witness = np.array([3]), np.array([np.nan]), np.array([np.nan]), np.array([-1])
    else:
        closed = finding.outcome.closed
        cells, returns = closed.cells, closed.returns
        center, half, rate, time = cells.center, cells.half, returns.rate, returns.time
        status = np.select([cells.in_ball, closed.members & claimed, closed.decays], [1, 0, 2], 3)
        witness, size = np.where(np.isfinite(time), returns.witness, -1), returns.size
    run, start = finding.evidence.name_witnesses(witness)
    table = pl.DataFrame(
        {
            "center": frame.state(center),
            "half_width": half * frame.scale,
            "status": pl.Series(_STATUSES).gather(status),
            "alpha": pl.Series(np.where(np.isfinite(rate), rate, np.nan), nan_to_null=True),
            "return_time": pl.Series(np.where(np.isfinite(time), time, np.nan), nan_to_null=True),
            "witness_run": run,
            "witness_start": start,
        }
    )
    if len(frame.low) < MANY_STATES:
        return table
    # There the rate does not tell how deep a return is: it may be relative, or from a ball that has grown
    # since.
    return table.with_columns(
        return_size=pl.Series(np.where(np.isfinite(size), size, np.nan), nan_to_null=True)
    )


def certificate_of(finding: Finding, states: tuple[str, ...], logged: int, simulated: int) -> Certificate:
    evidence, claim, requests = finding.evidence, finding.claim, None
    problem, frame = evidence.problem, evidence.problem.frame
    closed = finding.outcome.closed if finding.outcome else None
    verdict, reason = judge(finding.task, finding.grounds)
    if verdict == "needs_rollouts" and finding.requests is not None:
        starts = dict(zip(states, finding.requests.state.T, strict=True))
        requests = pl.DataFrame(
            starts | {"duration": finding.requests.duration, "reason": finding.requests.reason.tolist()}
        )
    return Certificate(
        task=finding.task,
        verdict=verdict,
        reason=reason,
        evidence=evidence.kind,
        assumptions=evidence.assumptions_of_a_run
        if verdict == "refuted" and not claim
        else evidence.assumptions,
        states=states,
        equilibrium=frame.origin,
        p=problem.norm.p,
        weights=problem.norm.weights / frame.scale,
        low=frame.sides[0],
        high=frame.sides[1],
        spans=tuple(frame.scale.tolist()) if frame.flat.any() else None,
        alpha=claim.alpha if claim else None,
        tau=problem.tau,
        eps=problem.eps,
        period=problem.period,
        overshoot=claim.overshoot if claim else None,
        precision=claim.precision if claim else None,
        coverage=claim.coverage if claim else 0.0,
        ball_radius=closed.ball_radius if closed else None,
        ball_coverage=closed.ball_coverage if closed and closed.ball_radius else None,
        logged=logged,
        simulated=simulated,
        cells=_cell_table(finding, claim is not None),
        requests=requests,
        refutation=finding.refutation,
        settling=finding.settling,
        calibration=evidence.calibration,
    )
