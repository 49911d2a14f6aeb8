"""Evidence from a system's equations, by interval arithmetic."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.norms import slowest_rate
from trajcert.core.problem import EPS_SHARE, Frame, Problem, box_frame, check_ball, choose_norm, rough_spans
from trajcert.core.progress import Clock
from trajcert.core.settings import Settings
from trajcert.core.tensors import constant, pick_device, row_major
from trajcert.core.thin_boxes import spans_of_linear_motion
from trajcert.evidence.base import (
    OVERTIME,
    BrokenEvidenceError,
    Rebuilt,
    period_assumption,
    refuting_start,
)
from trajcert.evidence.interval.ball import FallingBall
from trajcert.evidence.interval.evidence import EquationEvidence
from trajcert.evidence.interval.horizon import default_tau
from trajcert.evidence.interval.motion import Motion, motion_of
from trajcert.evidence.interval.tubes import IntervalTubes
from trajcert.proof.returns import Goal, Returns
from trajcert.proof.track import Track

# The search gets this share of the time limit. Timing the settling, the attack and the files need the rest.
_SEARCHING = 0.94
_EQUATIONS = "The system file's equations describe the system."
_ROUNDING = "Floating-point rounding stays within the small allowance made for it."
_INTEGRATOR = (
    " The integrator's own error, and the motion between its steps, are bounded by interval arithmetic and "
    "lie inside the tubes."
)
_NETWORK = (
    "The network is evaluated in 64 bits. The rounding of a controller that runs in fewer is not covered."
)


def assumptions_of(equations: Equations) -> tuple[str, ...]:
    period = () if equations.period is None else (period_assumption(equations.period, equations.is_map),)
    rounding = _ROUNDING if equations.is_map else _ROUNDING + _INTEGRATOR
    return (_EQUATIONS, *period, *[_NETWORK] * equations.has_network, rounding)


def _linearised(equations: Equations, frame: Frame, device: torch.device) -> tuple[Motion, Array]:
    motion = motion_of(equations, frame, device)
    value, jacobian = (
        row_major(part)[0] for part in motion.linearise(constant(0 * frame.low[:, None], device))
    )
    if not np.isfinite(jacobian + value).all():
        raise InputError(
            f"The equations or their derivatives are undefined at the equilibrium {frame.origin.tolist()}. "
            "Check the equilibrium, or use --bounds estimated."
        )
    return motion, jacobian


def pose_from_equations(
    equations: Equations, settings: Settings, device: torch.device
) -> tuple[Problem, Motion]:
    frame, period = box_frame(settings, rough_spans(settings)), equations.period
    motion, jacobian = _linearised(equations, frame, device)
    if frame.flat.any():
        frame = box_frame(settings, spans_of_linear_motion(frame, jacobian, period is not None))
        motion, jacobian = _linearised(equations, frame, device)
    norm = choose_norm(settings, frame, jacobian)
    tau = settings.tau or default_tau(motion, frame, norm, slowest_rate(jacobian, period))
    eps = settings.eps or EPS_SHARE / float(norm.reach.max())
    problem = Problem(frame, norm, eps, tau, settings.alpha, period)
    check_ball(problem, equations.states)
    _check_equilibrium(motion, problem)
    return problem, motion


def _check_equilibrium(motion: Motion, problem: Problem) -> None:
    """Refuse a point from which Newton's method finds a true equilibrium only beyond the eps-ball."""
    z = np.zeros((1, problem.dimension))
    for _ in range(40):
        value, jacobian = (part[0] for part in motion.rates(z))
        if not np.isfinite(value + jacobian).all() or np.linalg.cond(jacobian) > 1e12:
            return
        z -= (step := np.linalg.solve(jacobian, value))
    if np.abs(step).max() < 1e-9 and problem.norm(z)[0] > problem.eps:
        given, root = (",".join(f"{x:.6g}" for x in problem.frame.state(p[0].round(12))) for p in (0 * z, z))
        residual = ",".join(f"{x:.4g}" for x in motion.rates(0 * z)[0][0] * problem.frame.scale)
        raise InputError(
            f"The equations do not rest at {given}, but at {root}, further off than eps = {problem.eps:.3g}. "
            f"At the first point the states change by {residual} per second. "
            f"Use --equilibrium {root}, or set `equilibrium` in the system file."
        )


def gather(inputs: Inputs, clock: Clock) -> EquationEvidence:
    assert inputs.equations is not None, "the settings ask for equations"
    problem, motion = pose_from_equations(
        inputs.equations, inputs.settings, pick_device(inputs.settings.device)
    )
    return _evidence(
        problem, motion, inputs.equations, inputs.settings, replace(clock, limit=_SEARCHING * clock.limit)
    )


def _evidence(
    problem: Problem, motion: Motion, equations: Equations, settings: Settings, clock: Clock
) -> EquationEvidence:
    tubes = IntervalTubes(motion, problem, lambda: clock.left > -OVERTIME)
    budget = settings.max_rollouts or math.inf

    def runs_from(starts: Array, duration: float) -> Track | None:
        return tubes.enclose(starts, duration) if tubes.rollouts + len(starts) <= budget else None

    return EquationEvidence(
        kind="interval",
        problem=problem,
        tubes=tubes,
        assumptions=assumptions_of(equations),
        assumptions_of_a_run=assumptions_of(equations),
        jacobian_bounds=motion.field.bounds_on if problem.period is None else None,
        clock=clock,
        runs_from=runs_from,
        rollouts=lambda: tubes.rollouts,
        rollouts_left=lambda: budget - tubes.rollouts,
        motion=motion,
        ball=FallingBall(motion, problem, tubes.settled_radius),
        posed_as=lambda anew: _evidence(anew, motion, equations, settings, clock),
    )


def _tubes_for(problem: Problem, inputs: Inputs) -> IntervalTubes:
    if inputs.equations is None:
        raise BrokenEvidenceError("The certificate lists no input from which its witnesses could come.")
    return IntervalTubes(
        motion_of(inputs.equations, problem.frame, pick_device(inputs.settings.device)), problem
    )


def rebuild(certificate: Certificate, problem: Problem, inputs: Inputs, _: Clock) -> Rebuilt:
    tubes, simulated = _tubes_for(problem, inputs), certificate.cells["witness_run"].is_not_null().to_numpy()

    def replay(rows: Array, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        found = Returns.none(*center.shape)
        inner = ~simulated[rows] & (problem.norm.ceiling(center, half) <= tubes.ball.radius(goal.alpha))
        ball = tubes.ball.returns(center[inner], half[inner], goal.region.radius)
        ball.rank[goal.region.holds(ball.center, ball.half, ball.size)] = 0
        found[inner] = ball
        tubes.replay(center, half, floor, np.flatnonzero(simulated[rows]), goal, found)
        return found

    return Rebuilt(replay, tubes, FallingBall(tubes.motion, problem, tubes.settled_radius))


def refuting_run(certificate: Certificate, problem: Problem, inputs: Inputs, _: Clock) -> Track:
    return _tubes_for(problem, inputs).enclose(*refuting_start(certificate, problem))
