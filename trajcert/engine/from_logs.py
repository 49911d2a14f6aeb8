"""Examine evidence whose witnesses are the runs at hand, and plan further ones."""

from __future__ import annotations

import math
from dataclasses import replace

from trajcert.core.certificate import Task
from trajcert.core.progress import Clock
from trajcert.core.settings import Settings
from trajcert.engine import advice, reasons
from trajcert.engine.finding import Finding
from trajcert.engine.suitability import fills_state_space
from trajcert.evidence.estimated.kind import LoggedEvidence
from trajcert.evidence.estimated.redundancy import find_redundancy
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.refutation import contradiction, refute
from trajcert.search.adaptive import AdaptiveSearch
from trajcert.search.planner.plan import plan_for_rate, plan_runs
from trajcert.search.planner.situation import Situation
from trajcert.search.strategy import Outcome

# With logged witnesses, finer cells around the eps-ball cost no runs, and in the plane hardly any time.
_RIM = 1.25


def examine_logs(
    task: Task, evidence: LoggedEvidence, settings: Settings, clock: Clock, improve: bool, more_to_come: bool
) -> Finding:
    """With `improve`, a box certified at its best rate still gets the requests that would raise that rate.

    With `more_to_come`, no time goes into part of the box while runs are lacking for the whole.
    """
    problem, rollouts = evidence.problem, evidence.rollouts
    finding = Finding(task=task, evidence=evidence).on(remarks=evidence.remarks)
    # A simulator is first asked to start elsewhere: the logs that came with it may only happen to lie so.
    if evidence.kind == "estimated" and not (more_to_come and not evidence.model.log_of_run.any()):
        tied = find_redundancy(evidence.model.track, problem.frame.origin, problem.frame.scale)
        if tied is not None:
            return finding.on(doubt=advice.redundant(tied, rollouts.states))
    if evidence.doubt is not None:
        return finding.on(doubt=evidence.doubt)
    track, whole = evidence.track, task == "certify"
    if whole and (run := refute(track, problem)) is not None:
        return finding.refuted_by(run, track, rollouts.names[track.run[run.start]], rollouts.states)

    def conclude(outcome: Outcome | None) -> Finding:
        if outcome is not None and (run := contradiction(track, outcome.closed)) is not None:
            name, time = rollouts.names[track.run[run.start]], float(track.t[run.start])
            return finding.on(doubt=reasons.contradicted(name, time, evidence.if_contradicted))
        clock.report("Planning runs", None)
        closed = ClosedSet(problem, None, evidence.device) if outcome is None else outcome.closed
        situation = Situation(evidence.model, closed, evidence.tubes, whole, settings)
        return _planned(replace(finding, outcome=outcome), situation, rollouts.states, improve)

    # Measured returns will answer if the box is out of reach, so nothing is spent on the rest.
    on_trial = settings.bounds is None and not fills_state_space(len(rollouts), len(rollouts.states))
    if evidence.tubes is None:
        return finding if on_trial else conclude(None)
    rim = _RIM if problem.dimension <= 2 else math.inf
    search = AdaptiveSearch(problem, evidence.tubes, whole, settings.gap, clock, rim=rim)
    outcome = search.run(stop_at_failure=more_to_come or on_trial)
    if outcome.stop == "failure":
        if on_trial:
            return finding
        if (early := conclude(outcome)).requests is not None:
            return early
        outcome = search.run()
    return conclude(outcome)


def _planned(finding: Finding, situation: Situation, states: tuple[str, ...], improve: bool) -> Finding:
    outcome, problem = finding.outcome, finding.evidence.problem
    if outcome is not None and outcome.closed.whole:
        better = (
            plan_for_rate(situation, outcome.closed.alpha).requests
            if improve and problem.alpha is None
            else None
        )
        return replace(finding, requests=better).on(
            whole=reasons.whole_box(outcome, limited_to_logs=not improve)
        )
    obstacle = None if outcome is None else reasons.out_of_budget(outcome)
    if obstacle is None:
        plan = plan_runs(situation, problem.alpha or 0.0 if outcome is None else outcome.closed.alpha)
        if plan.requests is not None:
            finding = replace(finding, requests=plan.requests).on(requests=advice.more_runs(plan))
        obstacle = (
            advice.obstacle(plan.obstacle, situation.closed, states)
            if plan.obstacle
            else reasons.NO_RUN_HELPS
        )
    region = reasons.region(outcome) if outcome is not None and finding.claim else None
    return finding.on(region=region, obstacle=f"{obstacle} {finding.evidence.advice}".rstrip())
