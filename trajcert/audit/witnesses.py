"""Rebuild the evidence that a certificate rests on, from its inputs alone."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import torch

from trajcert.audit.replay import Replay
from trajcert.audit.stated import SLACK, Stated
from trajcert.core.arrays import Array
from trajcert.core.equations import Equations
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.tensors import constant, state_major
from trajcert.core.validation import listed
from trajcert.evidence.estimated import assumptions as estimated
from trajcert.evidence.estimated.model import build_model
from trajcert.evidence.given.assumptions import given_bound
from trajcert.evidence.given.ball import Balls, Growth
from trajcert.evidence.given.budget import Budget
from trajcert.evidence.given.logged import logged_evidence
from trajcert.evidence.given.sampler import Sampler, tune
from trajcert.evidence.given.simulated import SimulatedEvidence
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.log_norm import largest_log_norm
from trajcert.evidence.interval.tubes import IntervalEvidence
from trajcert.proof.returns import Goal, Returns
from trajcert.proof.track import Track


class BrokenEvidenceError(Exception):
    """The inputs do not give the evidence that the certificate describes."""


def rebuild(stated: Stated, inputs: Inputs, clock: Clock) -> Replay:
    _check_labels(stated, inputs)
    if inputs.rollouts is not None:
        return _from_logs(stated, inputs.rollouts, inputs.settings, clock)
    if inputs.rig is not None:
        return _from_simulator(stated, inputs.rig, inputs)
    if inputs.equations is not None and stated.certificate.evidence == "interval":
        return _from_equations(stated, inputs.equations)
    raise BrokenEvidenceError("The certificate lists no input from which its witnesses could come.")


def _check_labels(stated: Stated, inputs: Inputs) -> None:
    """What a reader takes from the certificate must be what the replay rests on."""
    claim, settings = stated.certificate, inputs.settings
    source = inputs.rollouts or inputs.equations
    if source is not None and source.states != claim.states:
        raise BrokenEvidenceError(f"The inputs have other states: {listed(source.states)}.")
    evidence = "interval" if inputs.rollouts is None else "estimated"
    if claim.evidence != (evidence := evidence if settings.lipschitz is None else "given"):
        raise BrokenEvidenceError(f"The evidence is stated as {claim.evidence}, but it is {evidence}.")
    if evidence == "given":
        growth = _growth(claim.calibration or {})
        sentence = given_bound(growth, stated.cover.problem.frame, claim.states)
        if growth.lipschitz != settings.lipschitz or sentence not in claim.assumptions:
            raise BrokenEvidenceError("The cells rest on another Lipschitz bound than the one stated.")


def _growth(record: dict[str, Any]) -> Growth:
    return Growth(float(record["lipschitz"]), record["extent"] or math.inf)


def _from_logs(stated: Stated, rollouts: Rollouts, settings: Settings, clock: Clock) -> Replay:
    claim, problem, device = stated.certificate, stated.cover.problem, stated.cover.device
    model = build_model(rollouts, settings, device, clock)
    if not np.allclose(model.frame.scale, problem.frame.scale, rtol=1e-9, atol=0):
        raise BrokenEvidenceError("The box is not the one that the recorded settings give.")
    # An estimated equilibrium may come out a hair apart on another machine: the stated one counts.
    track = replace(model.track, z=model.track.z + problem.frame.unit(model.frame.origin))
    given = claim.evidence == "given"
    if (
        doubt := estimated.distrust(replace(model, calibration=None) if given else model, claim.states)
    ) is not None:
        raise BrokenEvidenceError(doubt)
    if given:
        evidence = logged_evidence(track, problem, _growth(claim.calibration or {}), device)
    elif (fitted := estimated.estimated_evidence(replace(model, track=track), problem, device)) is not None:
        evidence = fitted
    else:
        raise BrokenEvidenceError("The logs are too few to check the fitted bounds on held-out runs.")
    nodes = _named_nodes(claim.cells, track, rollouts)
    return lambda rows, center, half, floor, goal: evidence.replay(center, half, floor, nodes[rows], goal)


def _named_nodes(cells: pl.DataFrame, track: Track, rollouts: Rollouts) -> Array:
    """The node at which each cell's witness starts; −1 if the logs hold none such."""
    names = pl.Series(rollouts.names).gather(track.run)
    nodes = pl.DataFrame({"witness_run": names, "witness_start": track.t, "node": np.arange(len(track))})
    key = ["witness_run", "witness_start"]
    return (
        cells.select(key)
        .join(nodes, on=key, how="left", maintain_order="left")["node"]
        .fill_null(-1)
        .to_numpy()
    )


def _from_simulator(stated: Stated, rig: Rig, inputs: Inputs) -> Replay:
    claim, problem, device = stated.certificate, stated.cover.problem, stated.cover.device
    record = claim.calibration or {}
    growth = _growth(record)
    if claim.evidence == "interval":
        field = IntervalField(inputs.equations, problem.frame, device) if inputs.equations else None
        slack = SLACK * max(abs(growth.lipschitz), 1 / problem.tau)
        if field is None or not largest_log_norm(field, problem, growth.extent) <= growth.lipschitz + slack:
            raise BrokenEvidenceError(f"The equations do not give the bound L = {growth.lipschitz:.6g}.")
    sampler = Sampler(rig, problem, Budget(math.inf), float(record["sample_time"]))
    if tune(sampler, True, inputs.settings.seed)[0].error > 2 * record["step_error"]:
        raise BrokenEvidenceError("The simulator's error is larger than the allowance that was made for it.")
    balls = Balls(problem, growth, device, land_in_box=inputs.settings.method == "paper")
    evidence = SimulatedEvidence(
        replace(sampler, error=record["step_error"]), balls, inputs.equations is not None
    )
    return lambda _, center, half, floor, goal: evidence.replay(center, half, floor, goal)


def _from_equations(stated: Stated, equations: Equations) -> Replay:
    problem, device = stated.cover.problem, stated.cover.device
    evidence = IntervalEvidence(IntervalField(equations, problem.frame, device), problem)
    simulated = stated.certificate.cells["witness_run"].is_not_null().to_numpy()

    def replay(rows: Array, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        found = Returns.none(*center.shape)
        inner = np.flatnonzero(
            ~simulated[rows] & (problem.norm.ceiling(center, half) <= evidence.ball.radius(goal.alpha))
        )
        ball = evidence.ball.returns(center[inner], half[inner], goal.region.radius)
        box = state_major(ball.center, device), state_major(ball.half, device)
        every = torch.ones(len(inner), dtype=torch.bool, device=device)
        ball.rank[goal.region.contains(*box, constant(ball.size, device), every).cpu().numpy()] = 0
        found[inner] = ball
        evidence.replay(center, half, floor, np.flatnonzero(simulated[rows]), goal, found)
        return found

    return replay
