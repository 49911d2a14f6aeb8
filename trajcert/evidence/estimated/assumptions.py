"""The evidence that a fitted model gives, and what it assumes."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from trajcert.core.problem import Problem
from trajcert.core.smoothing import SIGMAS
from trajcert.engine.reasons import describe
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.estimated.tubes import LoggedTubes
from trajcert.evidence.witnesses import LoggedEvidence, Witnesses

# Fewer held-out pairs than this say too little about the bounds to rest a certificate on.
LEAST_PAIRS = 20


def estimated_evidence(model: Model, problem: Problem, device: torch.device) -> LoggedEvidence | None:
    if model.bounds is None or model.calibration is None or model.calibration.pairs < LEAST_PAIRS:
        return None
    tubes = LoggedTubes(model.track, model.bounds, problem.norm, problem.tau, device)
    witnesses = Witnesses(model.track, tubes.usable, problem.tau)
    return LoggedEvidence(witnesses, tubes.start, device, largest_half=model.resolution / 2)


def calibration_record(model: Model) -> dict[str, Any]:
    check = model.calibration
    usage = np.empty(0) if check is None else check.usage
    return {
        "noise": model.noise.tolist(),
        "resolution": model.resolution,
        "held_out_pairs": len(usage),
        "factor": 1.0 if check is None else check.factor,
        # Percentiles 0, 2, ... 100 of how much of its tube's width a held-out run used.
        "held_out_usage": np.percentile(usage, np.arange(0, 101, 2)).round(4).tolist() if len(usage) else [],
    }


def noise_assumption(model: Model, states: tuple[str, ...]) -> str:
    levels = ", ".join(f"{name} {sigma:.2g}" for name, sigma in zip(states, model.noise, strict=True))
    return (
        f"The sensors are unbiased. Their noise stays within {SIGMAS:g} standard deviations ({levels}), and "
        "averages out over neighbouring samples. No excursion falls wholly between two samples."
    )


def estimated_assumptions(model: Model, states: tuple[str, ...]) -> tuple[str, ...]:
    record = calibration_record(model)
    widened = "held as fitted" if record["factor"] == 1 else f"widened by a factor of {record['factor']:g}"
    return (
        (
            f"The logged signals ({', '.join(states)}) are the full state, no input acts, and the dynamics "
            "do not change with time."
        ),
        (
            f"The dynamics have no feature finer than {model.resolution:g} of the box's half-width (the "
            "resolution): gaps in the logs up to that size are bridged."
        ),
        (
            "The true Jacobian lies within the fitted bounds. These are statistical: they were checked on "
            f"{record['held_out_pairs']} held-out stretches of runs, and {widened}."
        ),
        noise_assumption(model, states),
    )


def distrust(model: Model, states: tuple[str, ...]) -> str | None:
    """Why the logs cannot come from one autonomous system with these states, if so."""
    advice = (
        "A state is missing or an input is acting. Log the missing state, or add a velocity with --derive; "
        "leave out driven stretches; or, if the dynamics have very sharp features, lower --resolution."
    )
    if model.unexplained is not None:
        return (
            f"Runs through the same state part ways: how fast {states[model.unexplained]!r} changes is not "
            f"determined by {', '.join(states)}. {advice}"
        )
    if model.calibration is not None and len(model.calibration.escaped):
        where = model.frame.state(model.track.z[model.calibration.escaped[0]])
        return f"Runs part ways by more than noise explains, such as near {describe(states, where)}. {advice}"
    return None
