"""Decide the task from the runs at hand."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import torch

from trajcert.core.arrays import Array
from trajcert.core.certificate import Task
from trajcert.core.equations import Equations
from trajcert.core.problem import check_ball
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.tensors import pick_device
from trajcert.engine import reasons
from trajcert.engine.exhibits import log_norm_map, slice_boxes
from trajcert.engine.finding import Finding, claim_of
from trajcert.evidence.estimated import assumptions as estimated
from trajcert.evidence.estimated.defaults import pose_problem
from trajcert.evidence.estimated.model import build_model
from trajcert.evidence.given.kind import given_evidence
from trajcert.evidence.measured.suitability import fills_state_space
from trajcert.proof import sag
from trajcert.proof.closed_set import Cover
from trajcert.proof.refutation import Counterexample, left_envelope, missed_return
from trajcert.proof.track import Track
from trajcert.search.adaptive import Outcome, Search
from trajcert.search.logged_balls import LoggedBallSearch
from trajcert.search.planner.plan import Planner


@torch.inference_mode()
def decide_from_logs(
    task: Task,
    rollouts: Rollouts,
    settings: Settings,
    clock: Clock,
    improve: bool = False,
    equations: Equations | None = None,
    more_to_come: bool = False,
) -> Finding:
    """With `improve`, a box certified at its best rate still gets the requests that would raise that rate.

    With `more_to_come`, no time goes into part of the box while runs are lacking for the whole.
    """
    device, states = pick_device(settings.device), rollouts.states
    model = build_model(rollouts, settings, device, clock)
    problem = pose_problem(model, settings)
    check_ball(problem, states)
    finding = Finding(
        problem=problem,
        verdict="inconclusive",
        reason="",
        evidence="estimated",
        assumptions=estimated.estimated_assumptions(model, states),
        name_witnesses=partial(_name_witnesses, model.track, rollouts),
        calibration=estimated.calibration_record(model),
        time_scale=model.time_scale,
        log_norm=log_norm_map(problem, *model.jacobian_bounds(*slice_boxes(problem))),
    )
    if settings.lipschitz is not None:
        finding, evidence = given_evidence(finding, model, rollouts, settings.lipschitz, equations, device)
        if evidence is None:
            return finding
    elif (doubt := estimated.distrust(model, states)) is not None:
        return replace(finding, reason=doubt)
    track = Track.join([model.track, model.spare])
    if task == "certify":
        in_box = (problem.frame.gauge(track.z) + track.error.max(axis=1)) <= 1
        if (run := missed_return(track, problem, problem.alpha or 0, in_box)) is not None:
            return _refuted(finding, run, track, rollouts)

    if settings.lipschitz is None:
        evidence = estimated.estimated_evidence(model, problem, device)
    kind, whole = Search if settings.lipschitz is None else LoggedBallSearch, task == "certify"
    search = None if evidence is None else kind(problem, evidence, whole, settings.gap, clock)

    def planner_for(outcome: Outcome | None) -> Planner:
        cover = Cover(problem, device) if outcome is None else outcome.cover
        return Planner(model, cover, evidence, whole, settings.gap, np.random.default_rng(settings.seed))

    # Measured returns will answer if the box is out of reach, so nothing is spent on the rest.
    on_trial = settings.bounds is None and not fills_state_space(len(rollouts), len(states))
    outcome = None if search is None else search.run(stop_at_failure=more_to_come or on_trial)
    if on_trial and (outcome is None or outcome.stop == "failure"):
        return finding
    if search is not None and outcome is not None and outcome.stop == "failure":
        if contradiction(track, outcome) is None:
            early = _conclude(replace(finding, outcome=outcome), planner_for(outcome), states, improve)
            if early.requests is not None:
                return early
        outcome = search.run()
    if (run := contradiction(track, outcome)) is not None:
        remedy = "lower --resolution" if settings.lipschitz is None else "--lipschitz is too small"
        return replace(
            finding,
            reason=(
                f"The bounds would certify states from which run {rollouts.names[track.run[run.start]]} "
                f"does not settle (from t = {track.t[run.start]:.6g} s), so they cannot be trusted. A state "
                f"may be missing or an input acting in that run; otherwise {remedy}."
            ),
        )
    clock.report("Planning runs", None)
    finding = _conclude(replace(finding, outcome=outcome), planner_for(outcome), states, improve)
    if finding.verdict == "inconclusive" and (lipschitz := settings.lipschitz or 0) > 0:
        return replace(finding, reason=f"{finding.reason} {reasons.ball_growth(lipschitz, problem.tau)}")
    return finding


def _conclude(finding: Finding, planner: Planner, states: tuple[str, ...], improve: bool) -> Finding:
    outcome, problem = finding.outcome, finding.problem
    if outcome is not None and outcome.cover.whole:
        better = planner.improve(outcome.alpha).requests if improve and problem.alpha is None else None
        reason = reasons.whole_box(outcome, limited_to_logs=not improve)
        return replace(finding, verdict="certified", reason=reason, requests=better)
    has_region = not planner.whole and claim_of(outcome) is not None
    spent = None if outcome is None else reasons.out_of_budget(outcome)
    if spent is None:
        plan = planner.plan(problem.alpha or 0.0 if outcome is None else outcome.alpha)
        if plan.requests is not None:
            reason = reasons.more_runs(len(plan.requests))
            return replace(finding, verdict="needs_rollouts", reason=reason, requests=plan.requests)
        if plan.obstacle is not None and not has_region:
            return replace(finding, reason=reasons.obstacle(plan.obstacle, problem, states))
    if has_region and outcome is not None:
        return replace(finding, verdict="certified", reason=reasons.region(outcome))
    reason = "No further run is expected to help. Try a lower --alpha, a longer --tau or a larger --eps."
    return replace(finding, reason=spent or reason)


def contradiction(track: Track, outcome: Outcome | None) -> Counterexample | None:
    """A last guard: no logged run may break what is about to be claimed."""
    claim = claim_of(outcome)
    if outcome is None or claim is None:
        return None
    cover, problem = outcome.cover, outcome.cover.problem
    starts = cover.contains(track.z, track.error, problem.norm.ceiling(track.z, track.error))
    return missed_return(track, problem, claim.alpha, starts) or left_envelope(
        track, problem, claim.alpha, claim.overshoot, claim.precision, starts
    )


def _refuted(finding: Finding, run: Counterexample, track: Track, rollouts: Rollouts) -> Finding:
    state, name = finding.problem.frame.state(track.z[run.start]), rollouts.names[track.run[run.start]]
    began = float(track.t[run.start])
    record = {
        "run": name,
        "start_time": began,
        "state": state.tolist(),
        "from_time": run.begin,
        "to_time": run.end,
    }
    start = f"{reasons.describe(rollouts.states, state)} at t = {began:.6g} s"
    reason = reasons.refuted(f"Run {name}", start, run.begin, run.end, finding.problem.alpha)
    assumptions = (finding.assumptions[0], finding.assumptions[-1], sag.RULE)
    return replace(finding, verdict="refuted", reason=reason, refutation=record, assumptions=assumptions)


def _name_witnesses(track: Track, rollouts: Rollouts, nodes: Array) -> tuple[pl.Series, pl.Series]:
    index = pl.Series(np.where(nodes >= 0, nodes, np.nan), nan_to_null=True).cast(pl.Int64)
    return pl.Series(rollouts.names).gather(pl.Series(track.run).gather(index)), pl.Series(track.t).gather(
        index
    )
