"""Let the planner drive a simulator until the task is decided or the budget is spent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from trajcert.core.errors import InputError
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.engine import reasons
from trajcert.engine.finding import Finding
from trajcert.evidence.estimated.kind import LoggedEvidence
from trajcert.evidence.estimated.tracking import raw_track
from trajcert.proof.refutation import contradiction
from trajcert.search.planner.pilot import SAMPLES_PER_TIME_SCALE, first_runs

DEFAULT_ROLLOUTS = 2000

# Given the runs so far, whether to go on raising the rate, and whether more runs can be made.
Examine = Callable[[Rollouts, bool, bool], Finding]


@dataclass(frozen=True)
class Round:
    finding: Finding
    rollouts: Rollouts  # the runs that it rests on

    @property
    def merit(self) -> tuple[float, float]:
        claim = self.finding.claim
        return (0.0, 0.0) if claim is None else (claim.coverage, claim.alpha)

    @property
    def time_scale(self) -> float:
        assert isinstance(self.finding.evidence, LoggedEvidence), "a rig's runs are logs"
        return self.finding.evidence.model.time_scale


def drive(
    examine: Examine, logs: Rollouts | None, rig: Rig, settings: Settings, clock: Clock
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
        finding = examine(rollouts, True, made < budget)
        rounds.append(Round(finding, rollouts))
        if finding.requests is None or _stalled(rounds, settings.gap):
            return rounds, _best(rounds), made
        if made < budget and clock.left > 0:
            clock.report(f"Simulating, {made} runs so far", None)
            asked = finding.requests[: budget - made]
            dt = (
                settings.period
                or settings.sample_time
                or min(rounds[-1].time_scale / SAMPLES_PER_TIME_SCALE, asked.duration.min() / 50)
            )
            rig.record(asked.state, asked.duration, dt, clock.left)
        total = trials + len(rig.saved or ())
        if total == made or clock.left <= 0:
            best = _best(rounds)
            if best.finding.verdict == "needs_rollouts":
                reason = reasons.no_more_runs(
                    "--max-rollouts" if made >= budget else "--time-limit" if clock.left <= 0 else None
                )
                region = reason if best.finding.claim else None
                best = replace(best, finding=best.finding.on(requests=None, region=region, obstacle=reason))
            return rounds, best, total


def _stalled(rounds: list[Round], gap: float) -> bool:
    """Whether two more batches have failed to raise the rate of a box that is already certified."""
    rates = [item.merit[1] for item in rounds if item.finding.verdict == "certified"]
    return len(rates) > 2 and max(rates[-2:]) <= (1 + gap / 2) * max(rates[:-2])


def _best(rounds: list[Round]) -> Round:
    """The last round, unless an earlier one proved more and no later run speaks against it or its bounds."""
    last, best = rounds[-1], max(rounds[::-1], key=lambda item: item.merit)
    outcome, certified = last.finding.outcome, best.finding.verdict == "certified"
    if (
        best is last
        or outcome is None
        or best.finding.outcome is None
        or not (certified or outcome.stop == "time")
    ):
        return last
    problem = best.finding.evidence.problem
    track = raw_track(last.rollouts, problem.frame, best.time_scale, problem.period)
    widened, before = ((item.finding.evidence.calibration or {}).get("factor", 1) for item in (last, best))
    if widened > before or contradiction(track, best.finding.outcome.closed) is not None:
        return last
    best = replace(best, finding=replace(best.finding, all_runs=(track, last.rollouts.names)))
    # An earlier region, with the reason for which the search has now stopped.
    return (
        best
        if certified
        else replace(best, finding=best.finding.on(requests=None, obstacle=last.finding.grounds.obstacle))
    )
