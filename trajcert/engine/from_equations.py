"""Decide the task from a system's equations, by interval arithmetic."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import polars as pl
import torch

from trajcert.core.arrays import Array
from trajcert.core.certificate import Task
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.norms import slowest_rate
from trajcert.core.problem import Problem, check_ball, choose_norm
from trajcert.core.progress import Clock
from trajcert.core.settings import Settings
from trajcert.core.tensors import constant, pick_device, row_major
from trajcert.engine import reasons
from trajcert.engine.finding import Finding, claim_of
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.tubes import IntervalEvidence
from trajcert.proof.refutation import missed_return
from trajcert.search.adaptive import Outcome, Search, probe_points
from trajcert.search.planner.pilot import box_frame
from trajcert.search.planner.plan import DURATION

ASSUMPTIONS = (
    "The system file's equations describe the system.",
    (
        "Floating-point rounding stays within the small allowance made for it. The integrator's own error, "
        "and the motion between its steps, are bounded by interval arithmetic and lie inside the tubes."
    ),
)
_SUSPECTS = 16


def pose_from_equations(
    equations: Equations, settings: Settings, device: torch.device
) -> tuple[Problem, IntervalField]:
    """Defaults: eps is 2% of the box, and tau is 12 time constants of the slowest mode."""
    frame = box_frame(settings)
    field = IntervalField(equations, frame, device)
    at = field.tangent(constant(np.zeros((len(frame.low), 1)), device))
    jacobian = row_major(at.jacobian)[0]
    if not np.isfinite(jacobian).all() or not at.value.isfinite().all():
        raise InputError(
            f"The equations or their derivatives are undefined at the equilibrium {frame.origin.tolist()}. "
            "Check the equilibrium, or use --bounds estimated."
        )
    norm = choose_norm(settings, frame, jacobian)
    corners = field.tangent(constant(np.array([frame.low, frame.high]).T, device)).jacobian
    pace = max(float(np.abs(jacobian).max()), float(corners.abs().nan_to_num(0, 0).max()), 1e-300)
    tau = settings.tau or 12 / max(abs(slowest_rate(jacobian)), pace / 50)
    problem = Problem(frame, norm, settings.eps or 0.02 / float(norm.reach.max()), tau, settings.alpha)
    check_ball(problem, equations.states)
    _check_equilibrium(field, problem)
    return problem, field


def _check_equilibrium(field: IntervalField, problem: Problem) -> None:
    """Refuse a point from which Newton's method finds a true equilibrium only beyond the eps-ball."""
    z = np.zeros((1, problem.dimension))
    for _ in range(40):
        at = field.tangent(constant(z.T, field.device))
        value, jacobian = row_major(at.value)[0], row_major(at.jacobian)[0]
        if not np.isfinite(value + jacobian).all() or np.linalg.cond(jacobian) > 1e12:
            return
        z -= (step := np.linalg.solve(jacobian, value))
    if np.abs(step).max() < 1e-9 and problem.norm(z)[0] > problem.eps:
        given, root = (",".join(f"{x:.6g}" for x in problem.frame.state(p[0].round(12))) for p in (0 * z, z))
        raise InputError(
            f"The equations do not rest at {given}, but at {root}, further off than eps = {problem.eps:.3g}. "
            f"Use --equilibrium {root}, or set `equilibrium` in the system file."
        )


@torch.inference_mode()
def decide_from_equations(
    task: Task, equations: Equations, settings: Settings, clock: Clock
) -> tuple[Finding, int]:
    """The finding, and the number of runs simulated."""
    problem, field = pose_from_equations(equations, settings, pick_device(settings.device))
    evidence = IntervalEvidence(field, problem)
    budget = math.inf if settings.max_rollouts is None else settings.max_rollouts
    search = Search(
        problem, evidence, task == "certify", settings.gap, clock, lambda: budget - evidence.rollouts
    )
    outcome = search.run(stop_at_failure=True)
    finding = Finding(
        problem=problem,
        verdict="inconclusive",
        reason="",
        evidence="interval",
        assumptions=ASSUMPTIONS,
        name_witnesses=simulated_witnesses,
    )
    if outcome.stop == "failure":
        affordable = budget - evidence.rollouts >= _SUSPECTS
        refuted = _refute(finding, outcome, evidence, equations.states) if affordable else None
        if refuted is not None:
            return refuted, evidence.rollouts
        outcome = search.run()
    return conclude(task, replace(finding, outcome=outcome), outcome, equations.states), evidence.rollouts


def conclude(task: Task, finding: Finding, outcome: Outcome, states: tuple[str, ...]) -> Finding:
    """The verdict where witnesses are simulated at will, so that there is nothing to request."""
    if outcome.cover.whole:
        return replace(finding, verdict="certified", reason=reasons.whole_box(outcome))
    if task == "roa" and claim_of(outcome) is not None:
        return replace(finding, verdict="certified", reason=reasons.region(outcome))
    worst = reasons.describe(states, finding.problem.frame.state(suspects(outcome)[0]))
    reason = reasons.out_of_budget(outcome) or (
        (
            f"No return could be proven from near {worst}: runs from there may escape, meet a point where "
            "the equations are undefined, or decay too slowly. Try a lower --alpha, a longer --tau, a "
            "larger --eps or a smaller box"
        )
        + (", or use roa." if task == "certify" else ".")
    )
    return replace(finding, reason=reason)


def suspects(outcome: Outcome) -> Array:
    """Probe points of uncertified cells, the slowest first.

    Where many fail, a spread is taken: the slowest may escape, and the nearest may enter the eps-ball,
    before anything is proven.
    """
    cells = outcome.cover.cells
    rows = np.flatnonzero(~cells.good & ~cells.optional)
    rows = rows[np.lexsort((cells.floor[rows], np.maximum(cells.hope[rows], 0)))]
    failing = rows[cells.hope[rows] <= outcome.alpha]
    if len(failing) > _SUSPECTS:
        picks = np.linspace(0, len(failing) - 1, _SUSPECTS // 2).astype(int)
        rows = np.r_[failing[picks], failing[np.argsort(cells.floor[failing])[picks]]]
    return probe_points(outcome.cover.problem, cells.center[rows[:_SUSPECTS]], cells.half[rows[:_SUSPECTS]])


def _refute(
    finding: Finding, outcome: Outcome, evidence: IntervalEvidence, states: tuple[str, ...]
) -> Finding | None:
    problem = finding.problem
    track = evidence.enclose(suspects(outcome), DURATION * problem.tau)
    in_box = problem.frame.gauge(track.z) + track.error.max(axis=1) <= 1
    run = missed_return(track, problem, problem.alpha or 0.0, in_box)
    if run is None:
        return None
    state, began = problem.frame.state(track.z[run.start]), float(track.t[run.start])
    begin, end = run.begin - began, run.end - began
    record = {
        "run": "simulated",
        "start_time": 0.0,
        "state": state.tolist(),
        "from_time": begin,
        "to_time": end,
    }
    reason = reasons.refuted(
        "A simulated run", f"{reasons.describe(states, state)} at t = 0", begin, end, problem.alpha
    )
    return replace(finding, verdict="refuted", reason=reason, refutation=record)


def simulated_witnesses(witness: Array) -> tuple[pl.Series, pl.Series]:
    """A simulated witness is the cell's centre; a cell in the contracting ball has none."""
    simulated = pl.Series(np.where(witness >= 0, 0, np.nan), nan_to_null=True).cast(pl.Int64)
    return pl.Series(["center"]).gather(simulated), pl.Series([0.0]).gather(simulated)
