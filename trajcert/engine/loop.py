"""Let the planner drive a simulator until the task is decided or the budget is spent."""

from __future__ import annotations

from dataclasses import dataclass, replace

from trajcert.core.certificate import Task
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.engine.finding import Finding, claim_of
from trajcert.engine.from_logs import contradiction, decide_from_logs
from trajcert.evidence.estimated.tracking import raw_track
from trajcert.search.planner.pilot import SAMPLES_PER_TIME_SCALE, first_runs

DEFAULT_ROLLOUTS = 2000


@dataclass(frozen=True)
class Round:
    finding: Finding
    rollouts: Rollouts  # the runs that it rests on

    @property
    def merit(self) -> tuple[float, float]:
        claim = claim_of(self.finding.outcome)
        return (0.0, 0.0) if claim is None else (claim.coverage, claim.alpha)


def drive(
    task: Task,
    logs: Rollouts | None,
    rig: Rig,
    settings: Settings,
    clock: Clock,
    equations: Equations | None = None,
) -> tuple[list[Round], Round, int]:
    """Every round, the one to report, and the number of runs simulated."""
    budget = DEFAULT_ROLLOUTS if settings.max_rollouts is None else settings.max_rollouts
    trials = first_runs(rig, settings, budget, clock) if logs is None and rig.saved is None else 0
    rounds: list[Round] = []
    while True:
        parts = [part for part in (logs, rig.saved) if part is not None]
        if not parts:
            raise InputError(
                "The simulator returned no usable run in time. Check it with `trajcert simulate`."
            )
        rollouts, made = Rollouts.join(parts), trials + len(rig.saved or ())
        finding = decide_from_logs(
            task, rollouts, settings, clock, improve=True, equations=equations, more_to_come=made < budget
        )
        rounds.append(Round(finding, rollouts))
        if finding.requests is None or _stalled(rounds, settings.gap):
            return rounds, _best(rounds), made
        if made < budget and clock.left > 0:
            clock.report(f"Simulating, {made} runs so far", None)
            asked = finding.requests[: budget - made]
            dt = settings.sample_time or min(
                finding.time_scale / SAMPLES_PER_TIME_SCALE, asked.duration.min() / 50
            )
            rig.record(finding.problem.frame.state(asked.start), asked.duration, dt, clock.left)
        total = trials + len(rig.saved or ())
        if total == made or clock.left <= 0:
            cause = "--max-rollouts" if made >= budget else "--time-limit" if clock.left <= 0 else None
            best = _best(rounds)
            return rounds, replace(best, finding=_give_up(task, best.finding, cause)), total


def _stalled(rounds: list[Round], gap: float) -> bool:
    """Whether two more batches have failed to raise the rate of a box that is already certified."""
    rates = [item.merit[1] for item in rounds if item.finding.verdict == "certified"]
    return len(rates) > 2 and max(rates[-2:]) <= (1 + gap / 2) * max(rates[:-2])


def _best(rounds: list[Round]) -> Round:
    """The last round, unless an earlier one proved more and no later run speaks against it or its bounds."""
    last, best = rounds[-1], max(rounds[::-1], key=lambda item: item.merit)
    outcome = last.finding.outcome
    if best is last or outcome is None or (best.finding.verdict != "certified" and outcome.stop != "time"):
        return last
    track = raw_track(last.rollouts, best.finding.problem.frame, best.finding.time_scale)
    widened, before = ((item.finding.calibration or {}).get("factor", 1) for item in (last, best))
    if widened > before or contradiction(track, best.finding.outcome) is not None:
        return last
    return replace(
        best, finding=best.finding if best.finding.verdict == "certified" else _give_up_like(last, best)
    )


def _give_up_like(last: Round, best: Round) -> Finding:
    verdict = "inconclusive" if last.finding.verdict == "needs_rollouts" else last.finding.verdict
    return replace(best.finding, verdict=verdict, reason=last.finding.reason)


def _give_up(task: Task, finding: Finding, flag: str | None) -> Finding:
    if finding.verdict != "needs_rollouts":
        return finding
    reason = (
        f"More runs would help, but {flag} is spent. Raise it and repeat the command: saved runs are reused."
        if flag
        else (
            "More runs would help, but the simulator returned none of those asked for. Check it with "
            "`trajcert simulate`."
        )
    )
    has_region = task == "roa" and claim_of(finding.outcome) is not None
    return replace(finding, verdict="certified" if has_region else "inconclusive", reason=reason)
