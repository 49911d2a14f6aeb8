"""Balls around the runs of an exact simulator."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.core.bands import BAND_SHARE, wanted_band
from trajcert.core.certificate import Certificate
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.problem import EPS_SHARE, Problem, check_ball, choose_norm
from trajcert.core.progress import Clock
from trajcert.core.tensors import constant, pick_device, row_major
from trajcert.core.text import describe
from trajcert.evidence.base import SLACK, BrokenEvidenceError, Rebuilt, SimulatedEvidence, refuting_start
from trajcert.evidence.given import assumptions
from trajcert.evidence.given.ball import Balls, Growth
from trajcert.evidence.given.budget import Budget
from trajcert.evidence.given.jacobian_check import checked_extent
from trajcert.evidence.given.sampler import STRIDE, Sampler, tune
from trajcert.evidence.given.separation import find_separation, trusted_extent
from trajcert.evidence.given.simulated import SimulatedTubes
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.kind import pose_from_equations
from trajcert.evidence.interval.log_norm import largest_log_norm
from trajcert.evidence.pacing import first_starts, measure_pace, swept_frame, trial_frame
from trajcert.proof.track import Track

# With neither --tau nor equations, tau is this many times what a run needs to cross half the box.
_TAU_IN_PACES = 30


@dataclass(frozen=True)
class Setup:
    """A simulator made ready for one problem."""

    sampler: Sampler
    trials: Track
    field: IntervalField | None  # where the equations are known
    device: torch.device

    def evidence(self, growth: Growth, land_in_box: bool = False) -> SimulatedEvidence:
        sampler, problem, budget, states = (
            self.sampler,
            self.sampler.problem,
            self.sampler.budget,
            self.sampler.rig.states,
        )
        advice = assumptions.ball_growth(growth.lipschitz, problem.tau)
        if math.isfinite(growth.extent):
            advice += (
                f" Tubes must also stay where L holds: {assumptions.domain(growth, problem.frame, states)}."
            )

        def runs_from(starts: Array, duration: float) -> Track:
            steps = math.ceil(duration / problem.tau * sampler.steps)
            return sampler.track(sampler.sample(starts[: budget.take(len(starts))], steps))

        return SimulatedEvidence(
            kind="given",
            problem=problem,
            tubes=SimulatedTubes(
                sampler, Balls(problem, growth, self.device, land_in_box), self.field is not None
            ),
            assumptions=(
                assumptions.given_bound(growth, problem.frame, states),
                *assumptions.simulation(sampler),
            ),
            assumptions_of_a_run=assumptions.single_run(sampler),
            calibration=assumptions.growth_record(growth) | assumptions.sampler_record(sampler),
            advice=advice,
            jacobian_bounds=None if self.field is None else self.field.bounds_on,
            clock=budget,
            runs_from=runs_from,
            rollouts=lambda: budget.used,
        )


def set_up(inputs: Inputs, clock: Clock) -> Setup:
    rig, settings = inputs.rig, inputs.settings
    assert rig is not None, "runs are made at will"
    device, budget, field = pick_device(settings.device), Budget.of(clock, settings.max_rollouts), None
    if inputs.equations is not None:
        problem, motion = pose_from_equations(inputs.equations, settings, device)
        field = motion.field
        jacobian = row_major(field.tangent(constant(np.zeros((problem.dimension, 1)), device)).jacobian)
        pace = 1 / max(float(problem.norm.lipschitz(jacobian, 0 * jacobian)[0]), 1 / problem.tau)
    else:
        frame = trial_frame(settings)
        start = first_starts(frame, 1, settings.seed)[0]
        with torch.inference_mode(False):
            pace, budget.used = measure_pace(rig, frame, start, settings.tau or 1.0, clock)
            if frame.flat.any():
                frame, budget.used = swept_frame(rig, settings, start, pace, clock), budget.used + 1
        norm = choose_norm(settings, frame, np.zeros((len(start), len(start))))
        eps, tau = settings.eps or EPS_SHARE / float(norm.reach.max()), settings.tau or _TAU_IN_PACES * pace
        problem = Problem(frame, norm, eps, tau, settings.alpha)
        check_ball(problem, rig.states)
    if settings.band is not None and settings.eps is None:
        # Balls that grow never lead inward from the eps-ball, so that must fit into the band itself.
        fits = (wanted_band(settings, problem.frame.scale) / problem.frame.scale / problem.norm.reach).min()
        problem = replace(problem, eps=min(problem.eps, EPS_SHARE / BAND_SHARE * float(fits)))
    sampler = Sampler(rig, problem, budget, settings.sample_time or STRIDE * pace)
    return Setup(*tune(sampler, settings.sample_time is not None, settings.seed), field, device)


def given_growth(setup: Setup, lipschitz: float) -> Growth:
    """Refuse an L that is seen to fail in the box, and keep the tubes from where it fails outside."""
    problem, trials = setup.sampler.problem, setup.trials
    if setup.field is not None:
        return Growth(lipschitz, checked_extent(setup.field, problem, lipschitz))
    pair = find_separation(trials, problem, lipschitz)
    if pair is not None and pair.extent <= 1:
        where = describe(setup.sampler.rig.states, problem.frame.state(trials.z[pair.first]))
        raise InputError(assumptions.separating("two simulated runs", where, pair.rate, lipschitz))
    return Growth(lipschitz, trusted_extent(pair))


def _recorded_sampler(certificate: Certificate, problem: Problem, inputs: Inputs) -> Sampler:
    if inputs.rig is None:
        raise BrokenEvidenceError("The certificate lists no input from which its witnesses could come.")
    record = certificate.calibration or {}
    return Sampler(inputs.rig, problem, Budget(math.inf), float(record["sample_time"]), record["step_error"])


def rebuild(certificate: Certificate, problem: Problem, inputs: Inputs, growth: Growth) -> Rebuilt:
    sampler, device = _recorded_sampler(certificate, problem, inputs), pick_device(inputs.settings.device)
    if certificate.evidence == "interval":
        field = IntervalField(inputs.equations, problem.frame, device) if inputs.equations else None
        slack = SLACK * max(abs(growth.lipschitz), 1 / problem.tau)
        if field is None or not largest_log_norm(field, problem, growth.extent) <= growth.lipschitz + slack:
            raise BrokenEvidenceError(f"The equations do not give the bound L = {growth.lipschitz:.6g}.")
    if tune(sampler, True, inputs.settings.seed)[0].error > 2 * sampler.error:
        raise BrokenEvidenceError("The simulator's error is larger than the allowance that was made for it.")
    balls = Balls(problem, growth, device, land_in_box=inputs.settings.method == "paper")
    tubes = SimulatedTubes(sampler, balls, inputs.equations is not None)
    return Rebuilt(lambda _, center, half, floor, goal: tubes.replay(center, half, floor, goal), tubes)


def refuting_run(certificate: Certificate, problem: Problem, inputs: Inputs) -> Track:
    sampler, (start, duration) = (
        _recorded_sampler(certificate, problem, inputs),
        refuting_start(certificate, problem),
    )
    return sampler.track(sampler.sample(start, math.ceil(duration / sampler.dt)))
