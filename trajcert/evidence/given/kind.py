"""Evidence from a given bound L: balls around logged runs, or around runs that are simulated at will."""

from __future__ import annotations

from dataclasses import replace

from trajcert.core.certificate import Certificate
from trajcert.core.inputs import Inputs
from trajcert.core.problem import Problem
from trajcert.core.progress import Clock
from trajcert.core.tensors import pick_device
from trajcert.core.text import describe
from trajcert.evidence.base import BrokenEvidenceError, Evidence, Rebuilt
from trajcert.evidence.estimated import kind as estimated
from trajcert.evidence.estimated.assumptions import distrust
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.given import assumptions, simulator
from trajcert.evidence.given.ball import Growth
from trajcert.evidence.given.jacobian_check import checked_extent
from trajcert.evidence.given.logged import logged_balls
from trajcert.evidence.given.separation import find_separation, trusted_extent
from trajcert.evidence.interval.field import IntervalField
from trajcert.proof import sag
from trajcert.proof.track import Track


def gather(inputs: Inputs, clock: Clock) -> Evidence:
    lipschitz = inputs.settings.lipschitz
    assert lipschitz is not None, "the settings ask for L"
    if inputs.runs_at_will:
        setup = simulator.set_up(inputs, clock)
        return setup.evidence(simulator.given_growth(setup, lipschitz))
    fit = estimated.fitted(inputs, clock)
    problem, track, rollouts = fit.problem, fit.model.track, fit.rollouts
    pair = find_separation(track, problem, lipschitz)
    extent = trusted_extent(pair)
    if inputs.equations is not None:
        field = IntervalField(inputs.equations, problem.frame, fit.device)
        extent = min(extent, checked_extent(field, problem, lipschitz))
    growth = Growth(lipschitz, max(extent, 1))
    doubt = _distrust(fit.model, rollouts.states)
    if pair is not None and pair.extent <= 1:
        runs = " and ".join(
            f"run {rollouts.names[track.run[node]]} from t = {track.t[node]:.6g} s"
            for node in (pair.first, pair.second)
        )
        where = describe(rollouts.states, problem.frame.state(track.z[pair.first]))
        doubt = assumptions.separating(runs, where, pair.rate, lipschitz)
    full_state, noise = fit.assumptions_of_a_run[:2]
    return replace(
        fit,
        kind="given",
        tubes=None if doubt else logged_balls(track, problem, growth, fit.device),
        assumptions=(
            full_state,
            assumptions.given_bound(growth, problem.frame, rollouts.states),
            sag.ASSUMPTION,
            noise,
        ),
        calibration={"noise": fit.model.noise.tolist(), "jitter": fit.model.jitter}
        | assumptions.growth_record(growth),
        doubt=doubt,
        advice=assumptions.ball_growth(lipschitz, problem.tau) if lipschitz > 0 else "",
        if_contradicted="--lipschitz is too small",
    )


def _distrust(model: Model, states: tuple[str, ...]) -> str | None:
    """The fit's bounds play no part here, so neither does their calibration."""
    doubt = distrust(replace(model, calibration=None), states)
    if doubt is None and model.randomness.disturbance.any():
        return (
            "The logs show random disturbances, under which no Lipschitz bound keeps two runs together. "
            "Drop --lipschitz: estimated evidence allows for them."
        )
    return doubt


def rebuild(certificate: Certificate, problem: Problem, inputs: Inputs, clock: Clock) -> Rebuilt:
    growth = assumptions.recorded_growth(certificate.calibration or {})
    if certificate.evidence == "given":
        sentence = assumptions.given_bound(growth, problem.frame, certificate.states)
        if growth.lipschitz != inputs.settings.lipschitz or sentence not in certificate.assumptions:
            raise BrokenEvidenceError("The cells rest on another Lipschitz bound than the one stated.")
    if inputs.rollouts is None:
        return simulator.rebuild(certificate, problem, inputs, growth)
    model = estimated.refitted(certificate, problem, inputs, clock)
    if (doubt := _distrust(model, certificate.states)) is not None:
        raise BrokenEvidenceError(doubt)
    tubes = logged_balls(model.track, problem, growth, pick_device(inputs.settings.device))
    return estimated.along_named_witnesses(certificate, tubes, inputs)


def refuting_run(certificate: Certificate, problem: Problem, inputs: Inputs, clock: Clock) -> Track:
    if inputs.rollouts is not None:
        return estimated.refuting_run(certificate, problem, inputs, clock)
    return simulator.refuting_run(certificate, problem, inputs)
