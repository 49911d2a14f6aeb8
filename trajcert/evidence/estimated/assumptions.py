"""What a fitted model assumes, and when it cannot be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np

from trajcert.core.smoothing import SIGMAS
from trajcert.core.text import describe
from trajcert.evidence.estimated.model import Model

# Fewer held-out pairs than this say too little about the bounds to rest a certificate on.
LEAST_PAIRS = 20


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
