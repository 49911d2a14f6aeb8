"""Examine evidence whose witnesses are simulated at will, so that there is nothing to request."""

from __future__ import annotations

from dataclasses import replace

from trajcert.core.arrays import Array
from trajcert.core.certificate import Task
from trajcert.core.problem import DURATION, MANY_STATES
from trajcert.core.settings import Settings
from trajcert.engine import reasons
from trajcert.engine.finding import Finding
from trajcert.evidence.base import SimulatedEvidence
from trajcert.evidence.given.budget import Budget
from trajcert.evidence.interval.evidence import EquationEvidence
from trajcert.evidence.interval.lost_digits import rounding_doubt
from trajcert.proof.refutation import refute
from trajcert.search.adaptive import AdaptiveSearch
from trajcert.search.large_ball import with_tuned_norm
from trajcert.search.many_states import ManyStateSearch
from trajcert.search.paper.method import PaperSearch
from trajcert.search.strategy import Strategy


def strategy_for(
    task: Task, evidence: SimulatedEvidence, settings: Settings
) -> tuple[Strategy, SimulatedEvidence]:
    """With the evidence as the strategy poses it: the search for many states chooses the norm."""
    if settings.method == "paper":
        return PaperSearch(task, evidence, settings.gap), evidence
    whole = task == "certify"
    if isinstance(evidence, EquationEvidence) and evidence.problem.dimension >= MANY_STATES:
        evidence, aim = with_tuned_norm(evidence, whole, settings)
        return ManyStateSearch(evidence, whole, settings, aim), evidence
    search = AdaptiveSearch(
        evidence.problem,
        evidence.tubes,
        whole,
        settings.gap,
        evidence.clock,
        evidence.rollouts_left,
        tightens=isinstance(evidence, EquationEvidence),
    )
    return search, evidence


def examine_simulated(
    task: Task, evidence: SimulatedEvidence, settings: Settings, states: tuple[str, ...]
) -> Finding:
    finding = Finding(task=task, evidence=evidence)
    if isinstance(evidence, EquationEvidence) and (
        doubt := rounding_doubt(evidence.motion.field, evidence.problem, states)
    ):
        return finding.on(doubt=doubt)
    strategy, evidence = strategy_for(task, evidence, settings)
    finding = replace(finding, evidence=evidence)
    outcome = strategy.run(stop_at_failure=True)
    if outcome.stop == "failure":
        if (
            task == "certify"
            and (refuted := refuted_from(outcome.suspects(), finding, evidence, states)) is not None
        ):
            return refuted
        outcome = strategy.run()

    closed, budget = outcome.closed, evidence.clock
    spent = isinstance(budget, Budget) and (outcome.stop == "time" or budget.left <= 0)
    early = (
        reasons.stopped_early(budget.most)
        if isinstance(budget, Budget) and spent and budget.seconds > 0
        else None
    )
    finding = replace(finding, outcome=outcome)
    if closed.whole:
        return finding.on(
            whole=reasons.RATE_CUT_SHORT if spent and settings.alpha is None else reasons.whole_box(outcome)
        )
    return finding.on(
        region=early or reasons.region(outcome) if finding.claim else None,
        obstacle=early
        or reasons.out_of_budget(outcome)
        or reasons.unproven(task, outcome, states, evidence.advice),
    )


def refuted_from(
    starts: Array, finding: Finding, evidence: SimulatedEvidence, states: tuple[str, ...]
) -> Finding | None:
    """If a run from one of `starts` contradicts the claim."""
    problem = evidence.problem
    track = evidence.runs_from(problem.frame.flattened(starts), DURATION * problem.tau)
    if track is None or (run := refute(track, problem)) is None:
        return None
    # The run is restarted where it begins to break the claim.
    return finding.refuted_by(run, track, "simulated", states, float(track.t[run.start]))
