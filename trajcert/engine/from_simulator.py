"""Decide the task with an exact simulator and a given bound L."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from trajcert.core.certificate import Task
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.problem import Problem, check_ball, choose_norm
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.settings import Settings
from trajcert.core.tensors import constant, pick_device, row_major
from trajcert.engine import reasons
from trajcert.engine.finding import Finding
from trajcert.engine.from_equations import conclude, pose_from_equations, simulated_witnesses, suspects
from trajcert.evidence.given import assumptions
from trajcert.evidence.given.ball import Balls, Growth
from trajcert.evidence.given.budget import Budget
from trajcert.evidence.given.jacobian_check import checked_extent
from trajcert.evidence.given.sampler import STRIDE, Sampler, tune
from trajcert.evidence.given.separation import find_separation, trusted_extent
from trajcert.evidence.given.simulated import SimulatedEvidence
from trajcert.evidence.interval.field import IntervalField
from trajcert.proof.refutation import missed_return
from trajcert.proof.track import Track
from trajcert.search.adaptive import Outcome, Search
from trajcert.search.planner.pilot import box_frame, first_starts, measure_pace
from trajcert.search.planner.plan import DURATION

# With neither --tau nor equations, tau is this many times what a run needs to cross half the box.
_TAU_IN_PACES = 30


@dataclass(frozen=True)
class Bench:
    """A simulator made ready for one problem."""

    sampler: Sampler
    trials: Track
    field: IntervalField | None  # where the equations are known
    device: torch.device

    def evidence(self, growth: Growth, land_in_box: bool = False) -> SimulatedEvidence:
        balls = Balls(self.sampler.problem, growth, self.device, land_in_box)
        return SimulatedEvidence(self.sampler, balls, threaded=self.field is not None)


def set_up(rig: Rig, equations: Equations | None, settings: Settings, clock: Clock) -> Bench:
    device, budget, field = pick_device(settings.device), Budget.of(clock, settings.max_rollouts), None
    if equations is not None:
        problem, field = pose_from_equations(equations, settings, device)
        jacobian = row_major(field.tangent(constant(np.zeros((problem.dimension, 1)), device)).jacobian)
        pace = 1 / max(float(problem.norm.lipschitz(jacobian, 0 * jacobian)[0]), 1 / problem.tau)
    else:
        frame = box_frame(settings)
        start = first_starts(frame, 1, settings.seed)[0]
        with torch.inference_mode(False):
            pace, budget.used = measure_pace(rig, frame, start, settings.tau or 1.0, clock)
        norm = choose_norm(settings, frame, np.zeros((len(start), len(start))))
        eps, tau = settings.eps or 0.02 / float(norm.reach.max()), settings.tau or _TAU_IN_PACES * pace
        problem = Problem(frame, norm, eps, tau, settings.alpha)
        check_ball(problem, rig.states)
    sampler = Sampler(rig, problem, budget, settings.sample_time or STRIDE * pace)
    return Bench(*tune(sampler, settings.sample_time is not None, settings.seed), field, device)


def given_growth(bench: Bench, lipschitz: float) -> Growth:
    """Refuse an L that is seen to fail in the box, and keep the tubes from where it fails outside."""
    problem, trials = bench.sampler.problem, bench.trials
    if bench.field is not None:
        return Growth(lipschitz, checked_extent(bench.field, problem, lipschitz))
    pair = find_separation(trials, problem, lipschitz)
    if pair is not None and pair.extent <= 1:
        where = reasons.describe(bench.sampler.rig.states, problem.frame.state(trials.z[pair.first]))
        raise InputError(reasons.separating("two simulated runs", where, pair.rate, lipschitz))
    return Growth(lipschitz, trusted_extent(pair))


def open_finding(bench: Bench, growth: Growth) -> Finding:
    sampler = bench.sampler
    bound = assumptions.given_bound(growth, sampler.problem.frame, sampler.rig.states)
    return Finding(
        problem=sampler.problem,
        verdict="inconclusive",
        reason="",
        evidence="given",
        assumptions=(bound, *assumptions.simulation(sampler)),
        name_witnesses=simulated_witnesses,
        calibration=assumptions.growth_record(growth) | assumptions.sampler_record(sampler),
    )


@torch.inference_mode()
def decide_from_simulator(
    task: Task, rig: Rig, equations: Equations | None, lipschitz: float, settings: Settings, clock: Clock
) -> tuple[Finding, int]:
    """The finding, and the number of runs simulated."""
    bench = set_up(rig, equations, settings, clock)
    growth, sampler = given_growth(bench, lipschitz), bench.sampler
    finding = open_finding(bench, growth)
    search = Search(sampler.problem, bench.evidence(growth), task == "certify", settings.gap, sampler.budget)
    outcome = search.run(stop_at_failure=True)
    if outcome.stop == "failure":
        if (refuted := refute(finding, outcome, sampler)) is not None:
            return refuted, sampler.budget.used
        outcome = search.run()
    return close_finding(task, finding, outcome, sampler, growth), sampler.budget.used


def close_finding(
    task: Task, finding: Finding, outcome: Outcome, sampler: Sampler, growth: Growth
) -> Finding:
    budget, states = sampler.budget, sampler.rig.states
    finding = conclude(task, replace(finding, outcome=outcome), outcome, states)
    reason = finding.reason
    if outcome.cover.whole:
        if budget.left <= 0 and sampler.problem.alpha is None:
            reason = "The whole box is certified. A larger --time-limit or --max-rollouts may raise the rate."
    elif (outcome.stop == "time" or budget.left <= 0) and budget.seconds > 0:
        reason = reasons.stopped_early("--max-rollouts" if budget.most < math.inf else "--time-limit")
    elif finding.verdict == "inconclusive" and reasons.out_of_budget(outcome) is None:
        reason += " " + reasons.ball_growth(growth.lipschitz, sampler.problem.tau)
        if math.isfinite(growth.extent):
            where = assumptions.domain(growth, sampler.problem.frame, states)
            reason += f" Tubes must also stay where L holds: {where}."
    return replace(finding, reason=reason)


def refute(finding: Finding, outcome: Outcome, sampler: Sampler) -> Finding | None:
    """The verdict `refuted`, if a run from one of the cells that did worst contradicts the claim."""
    problem, starts = sampler.problem, suspects(outcome)
    z = sampler.sample(starts[: sampler.budget.take(len(starts))], math.ceil(DURATION * sampler.steps))
    if not len(track := sampler.track(z)):
        return None
    in_box = problem.frame.gauge(track.z) + track.error.max(axis=1) <= 1
    if (run := missed_return(track, problem, problem.alpha or 0.0, in_box)) is None:
        return None
    state, began = problem.frame.state(track.z[run.start]), float(track.t[run.start])
    begin, end = run.begin - began, run.end - began
    start = f"{reasons.describe(sampler.rig.states, state)} at t = 0"
    return replace(
        finding,
        verdict="refuted",
        reason=reasons.refuted("A simulated run", start, begin, end, problem.alpha),
        refutation={
            "run": "simulated",
            "start_time": 0.0,
            "state": state.tolist(),
            "from_time": begin,
            "to_time": end,
        },
        assumptions=assumptions.single_run(sampler),
    )
