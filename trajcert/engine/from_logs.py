"""Decide the task from the runs at hand."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from trajcert.arrays import Array
from trajcert.certificate import Task
from trajcert.certifier.cover import Cover
from trajcert.certifier.refutation import Counterexample, left_envelope, missed_return
from trajcert.certifier.search import Outcome, Search
from trajcert.certifier.tensors import pick_device
from trajcert.certifier.track import Track
from trajcert.engine import estimated
from trajcert.engine.finding import Claim, Finding, claim_of
from trajcert.estimator.defaults import pose_problem
from trajcert.estimator.model import Model, build_model
from trajcert.planner.plan import plan
from trajcert.problem import Problem, check_ball
from trajcert.progress import Clock
from trajcert.rollouts import Rollouts
from trajcert.settings import Settings


def decide_from_logs(task: Task, rollouts: Rollouts, settings: Settings, clock: Clock) -> Finding:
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
    )
    if (doubt := estimated.distrust(model, states)) is not None:
        return replace(finding, reason=doubt)
    track = Track.join([model.track, model.spare])
    if task == "certify":
        in_box = (problem.frame.gauge(track.z) + track.error.max(axis=1)) <= 1
        if (run := missed_return(track, problem, problem.alpha or 0, in_box)) is not None:
            return _refuted(finding, run, track, rollouts)

    outcome = None
    if (
        model.bounds is not None
        and model.calibration is not None
        and model.calibration.pairs >= estimated.LEAST_PAIRS
    ):
        evidence = estimated.estimated_evidence(model, model.bounds, problem, device)
        outcome = Search(problem, evidence, task == "certify", settings.gap, clock).run()
    claim = claim_of(outcome)
    if (
        outcome is not None
        and claim is not None
        and (run := _contradiction(track, outcome, claim)) is not None
    ):
        return replace(
            finding,
            reason=f"The fitted bounds would certify states from which run {rollouts.names[track.run[run.start]]} "
            f"does not settle (from t = {track.t[run.start]:.6g} s), so they cannot be trusted. A state may be "
            "missing or an input acting in that run; otherwise lower --resolution.",
        )
    return _conclude(task, replace(finding, outcome=outcome), model, settings)


def _conclude(task: Task, finding: Finding, model: Model, settings: Settings) -> Finding:
    outcome = finding.outcome
    if outcome is not None and outcome.cover.whole:
        return replace(finding, verdict="certified", reason="The whole box is certified.")
    cover = outcome.cover if outcome else Cover(finding.problem, pick_device("cpu"))
    return replace(
        finding, verdict="needs_rollouts", reason="Runs are missing.", requests=plan(cover, model.resolution)
    )


def _contradiction(track: Track, outcome: Outcome, claim: Claim) -> Counterexample | None:
    """A last guard: no logged run may break what is about to be claimed."""
    cover, problem = outcome.cover, outcome.cover.problem
    starts = cover.contains(track.z, track.error, problem.norm.ceiling(track.z, track.error))
    return missed_return(track, problem, claim.alpha, starts) or left_envelope(
        track, problem, claim.alpha, claim.overshoot, claim.precision, starts
    )


def _refuted(finding: Finding, run: Counterexample, track: Track, rollouts: Rollouts) -> Finding:
    problem: Problem = finding.problem
    state, name = problem.frame.state(track.z[run.start]), rollouts.names[track.run[run.start]]
    record: dict[str, Any] = {
        "run": name,
        "start_time": float(track.t[run.start]),
        "state": state.tolist(),
        "from_time": run.begin,
        "to_time": run.end,
    }
    decay = f"decayed at the rate {problem.alpha:g}" if problem.alpha else "come closer to the equilibrium"
    reason = (
        f"Run {name} is at {estimated.describe(rollouts.states, state)} at t = {record['start_time']:.6g} s. At no time "
        f"from {run.begin:.6g} s to {run.end:.6g} s, a full tau, has it {decay}. This does not prove instability: "
        f"try {'a lower --alpha, ' if problem.alpha else ''}a longer --tau or a larger --eps, or use roa to find "
        "the part of the box that does settle."
    )
    assumptions = (finding.assumptions[0], finding.assumptions[-1])
    return replace(finding, verdict="refuted", reason=reason, refutation=record, assumptions=assumptions)


def _name_witnesses(track: Track, rollouts: Rollouts, nodes: Array) -> tuple[pl.Series, pl.Series]:
    index = pl.Series(np.where(nodes >= 0, nodes, np.nan), nan_to_null=True).cast(pl.Int64)
    return pl.Series(rollouts.names).gather(pl.Series(track.run).gather(index)), pl.Series(track.t).gather(
        index
    )
