"""Evidence from a system's equations, by interval arithmetic."""

from __future__ import annotations

import math

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.norms import slowest_rate
from trajcert.core.problem import EPS_SHARE, Problem, box_frame, check_ball, choose_norm
from trajcert.core.progress import Clock
from trajcert.core.settings import Settings
from trajcert.core.tensors import constant, pick_device, row_major
from trajcert.evidence.base import BrokenEvidenceError, Replay, SimulatedEvidence, refuting_start
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.tubes import IntervalTubes
from trajcert.proof.returns import Goal, Returns
from trajcert.proof.track import Track

ASSUMPTIONS = (
    "The system file's equations describe the system.",
    (
        "Floating-point rounding stays within the small allowance made for it. The integrator's own error, "
        "and the motion between its steps, are bounded by interval arithmetic and lie inside the tubes."
    ),
)
# The default tau, in time constants of the slowest mode; a mode counts as at most this many times slower
# than the fastest.
_TIME_CONSTANTS, _STIFFEST = 12, 50


def pose_from_equations(
    equations: Equations, settings: Settings, device: torch.device
) -> tuple[Problem, IntervalField]:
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
    tau = settings.tau or _TIME_CONSTANTS / max(abs(slowest_rate(jacobian)), pace / _STIFFEST)
    problem = Problem(frame, norm, settings.eps or EPS_SHARE / float(norm.reach.max()), tau, settings.alpha)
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


def gather(inputs: Inputs, clock: Clock) -> SimulatedEvidence:
    assert inputs.equations is not None, "the settings ask for equations"
    problem, field = pose_from_equations(
        inputs.equations, inputs.settings, pick_device(inputs.settings.device)
    )
    tubes, budget = IntervalTubes(field, problem), inputs.settings.max_rollouts or math.inf

    def runs_from(starts: Array, duration: float) -> Track | None:
        return tubes.enclose(starts, duration) if tubes.rollouts + len(starts) <= budget else None

    return SimulatedEvidence(
        kind="interval",
        problem=problem,
        tubes=tubes,
        assumptions=ASSUMPTIONS,
        assumptions_of_a_run=ASSUMPTIONS,
        jacobian_bounds=field.bounds_on,
        clock=clock,
        runs_from=runs_from,
        rollouts=lambda: tubes.rollouts,
        rollouts_left=lambda: budget - tubes.rollouts,
    )


def _tubes_for(problem: Problem, inputs: Inputs) -> IntervalTubes:
    if inputs.equations is None:
        raise BrokenEvidenceError("The certificate lists no input from which its witnesses could come.")
    return IntervalTubes(
        IntervalField(inputs.equations, problem.frame, pick_device(inputs.settings.device)), problem
    )


def rebuild(certificate: Certificate, problem: Problem, inputs: Inputs, _: Clock) -> Replay:
    tubes, simulated = _tubes_for(problem, inputs), certificate.cells["witness_run"].is_not_null().to_numpy()

    def replay(rows: Array, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        found = Returns.none(*center.shape)
        inner = ~simulated[rows] & (problem.norm.ceiling(center, half) <= tubes.ball.radius(goal.alpha))
        ball = tubes.ball.returns(center[inner], half[inner], goal.region.radius)
        ball.rank[goal.region.holds(ball.center, ball.half, ball.size)] = 0
        found[inner] = ball
        tubes.replay(center, half, floor, np.flatnonzero(simulated[rows]), goal, found)
        return found

    return replay


def refuting_run(certificate: Certificate, problem: Problem, inputs: Inputs, _: Clock) -> Track:
    return _tubes_for(problem, inputs).enclose(*refuting_start(certificate, problem))
