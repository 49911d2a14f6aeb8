"""Test a certificate against single runs: new logs, and the run that is said to refute it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import torch

from trajcert.audit.stated import Stated, problem_of
from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.inputs import Inputs
from trajcert.core.problem import Problem
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import noise_level
from trajcert.evidence.estimated.framing import time_scale
from trajcert.evidence.estimated.model import build_model
from trajcert.evidence.estimated.tracking import raw_track
from trajcert.evidence.given.budget import Budget
from trajcert.evidence.given.sampler import Sampler
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.tubes import IntervalEvidence
from trajcert.proof.refutation import left_envelope, missed_return
from trajcert.proof.track import Track


def breaking_runs(stated: Stated, rollouts: Rollouts) -> tuple[dict[str, str], int]:
    """How each run that breaks the claim does so, and how many runs pass through the certified set."""
    claim, cover, problem = stated.certificate, stated.cover, stated.cover.problem
    noise = noise_level(rollouts.t, rollouts.x, rollouts.offsets)
    every = raw_track(rollouts, problem.frame, time_scale(rollouts, problem.frame, noise))
    covered = cover.contains(every.z, every.error, problem.norm.ceiling(every.z, every.error))
    alpha, broken = claim.alpha or 0.0, {}

    def look(rows: Array) -> None:
        """Halve the runs until each that breaks the claim stands alone."""
        track, starts = every[rows], covered[rows]
        escape = left_envelope(track, problem, alpha, claim.overshoot or 0, claim.precision or 0, starts)
        if (found := escape or missed_return(track, problem, alpha, starts)) is None:
            return
        if track.run[0] < track.run[-1]:
            early = track.run <= (track.run[0] + track.run[-1]) // 2
            look(rows[early])
            look(rows[~early])
            return
        how = f"makes no decayed return from {found.begin:.6g} s to {found.end:.6g} s"
        how = f"is above the envelope at {found.begin:.6g} s" if escape else how
        broken[rollouts.names[track.run[0]]] = (
            f"is in the certified set at {track.t[found.start]:.6g} s, but {how}"
        )

    look(np.arange(len(every)))
    return broken, len(np.unique(every.run[covered]))


def refutation_holds(certificate: Certificate, inputs: Inputs, device: torch.device, clock: Clock) -> bool:
    problem, record = (
        replace(problem_of(certificate), alpha=inputs.settings.alpha),
        certificate.refutation or {},
    )
    track = _refuting_track(certificate, problem, inputs, device, clock) if record else None
    if track is None or not len(track):
        return False
    in_box = problem.frame.gauge(track.z) + track.error.max(axis=1) <= 1 + 1e-6
    return missed_return(track, problem, problem.alpha or 0.0, in_box) is not None


def _refuting_track(
    certificate: Certificate, problem: Problem, inputs: Inputs, device: torch.device, clock: Clock
) -> Track | None:
    record = certificate.refutation or {}
    if inputs.rollouts is not None:
        model = build_model(inputs.rollouts, inputs.settings, device, clock)
        track = Track.join([model.track, model.spare])
        track.z = problem.frame.unit(model.frame.state(track.z))
        return track[np.array(inputs.rollouts.names)[track.run] == record["run"]]
    start, duration = problem.frame.unit(np.array([record["state"]], float)), 1.02 * record["to_time"]
    if inputs.rig is not None:
        figures = certificate.calibration or {}
        sampler = Sampler(
            inputs.rig, problem, Budget(math.inf), figures["sample_time"], figures["step_error"]
        )
        return sampler.track(sampler.sample(start, math.ceil(duration / sampler.dt)))
    if inputs.equations is not None:
        return IntervalEvidence(IntervalField(inputs.equations, problem.frame, device), problem).enclose(
            start, duration
        )
    return None
