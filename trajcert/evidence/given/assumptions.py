"""What a certificate from balls rests on, in sentences and in figures."""

from __future__ import annotations

import math
from typing import Any

from trajcert.core.problem import Frame
from trajcert.evidence.given.ball import Growth
from trajcert.evidence.given.sampler import Sampler
from trajcert.proof import sag


def domain(growth: Growth, frame: Frame, states: tuple[str, ...]) -> str:
    middle = (frame.low + frame.high) / 2
    sides = zip(states, frame.state(middle - growth.extent), frame.state(middle + growth.extent), strict=True)
    return ", ".join(f"{state} in [{low:.4g}, {high:.4g}]" for state, low, high in sides)


def given_bound(growth: Growth, frame: Frame, states: tuple[str, ...]) -> str:
    where = "wherever the tubes of the certified cells go, in the box or beyond it"
    if math.isfinite(growth.extent):
        where = f"for {domain(growth, frame, states)}, to which the tubes were confined"
    return (
        f"The given one-sided Lipschitz bound L = {growth.lipschitz:g} holds {where}: in the certificate's "
        "norm, the distance between two runs grows by at most the factor exp(L t). This was not proven."
    )


def simulation(sampler: Sampler) -> tuple[str, ...]:
    return (
        "The simulator describes the system, and its states are the full state.",
        (
            f"From one sample to the next, {sampler.dt:.3g} s later, the integrator's error in each state "
            f"is at most {sampler.error:.2g} of the box's half-width, and more in proportion for a state "
            "further out. The tubes are widened by that."
        ),
        sag.ASSUMPTION,
    )


def single_run(sampler: Sampler) -> tuple[str, ...]:
    """What a refutation needs: it does not rest on L."""
    return (
        "The simulator describes the system.",
        (
            f"The run's error in each state grows by at most {sampler.error:.2g} of the box's half-width per "
            f"sample, and no dip falls wholly between two samples, {sampler.dt:.3g} s apart."
        ),
    )


def growth_record(growth: Growth) -> dict[str, Any]:
    """With the sampler's figures or the logs, this is enough to follow the same balls again."""
    return {"lipschitz": growth.lipschitz, "extent": growth.extent if math.isfinite(growth.extent) else None}


def sampler_record(sampler: Sampler) -> dict[str, Any]:
    return {"sample_time": sampler.interval, "step_error": sampler.error}


def recorded_growth(record: dict[str, Any]) -> Growth:
    return Growth(float(record["lipschitz"]), record["extent"] or math.inf)


def separating(runs: str, where: str, rate: float, lipschitz: float) -> str:
    return (
        f"--lipschitz {lipschitz:g} is too small: near {where}, {runs} draw apart at a rate of at least "
        f"{rate:.4g} in the chosen norm, beyond noise. Give a bound that holds, or drop --lipschitz. "
        "If no bound seems large enough, a state is missing or an input is acting."
    )


def ball_growth(lipschitz: float, tau: float) -> str:
    return (
        f"With L = {lipschitz:.4g}, tubes scale by exp({lipschitz * tau:.3g}) over tau: a smaller bound, a "
        "norm that has one, or the default evidence and method may do better."
    )
