"""What a fitted model assumes, and when it cannot be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np

from trajcert.core.smoothing import SIGMAS
from trajcert.core.text import describe
from trajcert.evidence.base import period_assumption
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.estimated.pushes import push_sigmas

# Fewer held-out pairs than this say too little about the bounds to rest a certificate on.
LEAST_PAIRS = 20
_MOST_NAMED = 6


def _disturbance(model: Model) -> list[float]:
    """Per state and in its own unit, the deviation that disturbances add in a second."""
    covariance = model.randomness.disturbance if model.bounds is None else model.bounds.disturbance
    return list(map(float, np.sqrt(np.diag(covariance)) * model.frame.scale))


def calibration_record(model: Model) -> dict[str, Any]:
    check = model.calibration
    usage = np.empty(0) if check is None else check.usage
    return {
        "noise": model.noise.tolist(),
        "noise_memory": model.randomness.memory.tolist(),
        "disturbance": _disturbance(model),
        "jitter": model.jitter,
        "resolution": model.resolution,
        "held_out_pairs": len(usage),
        "held_out_escapes": 0 if check is None else len(check.escaped),
        "factor": 1.0 if check is None else check.factor,
        # Percentiles 0, 2, ... 100 of how much of its tube's width a held-out run used.
        "held_out_usage": np.percentile(usage, np.arange(0, 101, 2)).round(4).tolist() if len(usage) else [],
    }


def _levels(states: tuple[str, ...], values: Any) -> str:
    return ", ".join(f"{name} {value:.2g}" for name, value in zip(states, values, strict=True) if value)


def noise_assumption(model: Model, states: tuple[str, ...]) -> str:
    if model.period is not None:
        return (
            f"{period_assumption(model.period, True)} The sensors are unbiased, and their noise stays within "
            f"{SIGMAS:g} standard deviations ({_levels(states, model.noise)})."
        )
    averaging = "averages out over neighbouring samples"
    if model.randomness.hidden.any():
        memory = _levels(states, np.ceil(model.randomness.memory) * (model.randomness.hidden > 0))
        averaging = f"is correlated, so that several samples count as one in an average ({memory})"
    jitter = (
        f" The samples keep a steady clock: the jitter of {model.jitter:.2g} s is in their time stamps alone."
        if model.jitter
        else ""
    )
    return (
        f"The sensors are unbiased. Their noise stays within {SIGMAS:g} standard deviations "
        f"({_levels(states, model.noise)}), and {averaging}. No excursion falls wholly between two samples."
        f"{jitter}"
    )


def _disturbance_assumptions(model: Model, states: tuple[str, ...]) -> list[str]:
    if not any(levels := _disturbance(model)):
        return []
    return [
        (
            "Random disturbances act as they did in the logs, where in one second they add a standard "
            f"deviation of: {_levels(states, levels)}. What they add to the difference between two runs "
            f"stays within {push_sigmas(len(states)):.1f} standard deviations, which a rare run will exceed."
        )
    ]


def _switch_assumptions(model: Model, states: tuple[str, ...]) -> list[str]:
    if model.bounds is None:
        return []
    switches, scale = model.bounds.switches, model.frame.scale
    bent = [repr(name) for name, bend in zip(states, switches.bend.T, strict=True) if bend.any()]
    sentences = [
        (
            f"The rate of change of {' and '.join(bent)} bends sharply, as at a saturation, only where the "
            "fit found so."
        )
    ]
    return sentences * bool(bent) + [
        f"Dry friction slows {states[k]!r} by {switches.force[plane, k] * scale[k]:.2g} per second. It holds "
        f"at most {switches.hold[plane, k] * scale[k]:.2g} where that state is within "
        f"{switches.band[plane] * scale[k]:.2g} of 0."
        for plane, k in zip(*np.nonzero(switches.hold), strict=True)
    ]


def estimated_assumptions(model: Model, states: tuple[str, ...]) -> tuple[str, ...]:
    """The first and the last are all that a single run's refutation rests on."""
    record = calibration_record(model)
    widened = "" if record["factor"] == 1 else f"they were widened by a factor of {record['factor']:g}, and "
    inputs = "no input acts beyond random disturbances" if any(record["disturbance"]) else "no input acts"
    return (
        (
            f"The logged signals ({', '.join(states)}) are the full state, {inputs}, and the dynamics "
            "do not change with time."
        ),
        (
            f"The dynamics have no feature finer than {model.resolution:g} of the box's half-width (the "
            "resolution): gaps in the logs up to that size are bridged."
        ),
        (
            f"The true Jacobian lies within the fitted bounds. These are statistical: {widened}in a test on "
            f"{record['held_out_pairs']} held-out stretches of runs, {record['held_out_escapes'] or 'none'} "
            "broke them."
        ),
        *_switch_assumptions(model, states),
        *_disturbance_assumptions(model, states),
        noise_assumption(model, states),
    )


def odd_runs(model: Model, names: tuple[str, ...]) -> tuple[str, ...]:
    """A sentence that names the runs which depart from the others' dynamics, if any do."""
    if not model.odd:
        return ()
    odd = model.track[np.array(model.odd)]
    runs, first = np.unique(odd.run, return_index=True)
    named = [f"{names[run]} from t = {odd.t[node]:.4g} s" for run, node in zip(runs, first, strict=True)]
    more = f", and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return (
        (
            "These depart from the dynamics that the other runs show: "
            f"{', '.join(named[:_MOST_NAMED])}{more}. They prove nothing there. If that is a fault of the "
            "rig, such as a trip, a knock or a frozen sensor, leave them out with --exclude; if not, a "
            "state may be missing."
        ),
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
    if (check := model.calibration) is None or not check.failed:
        return None
    if check.biased:
        return (
            "The fitted bounds fail their test: held-out runs draw together or apart at another pace than "
            f"they allow. {advice}"
        )
    where = describe(states, model.frame.state(model.track.z[check.escaped[0]]))
    return (
        f"Runs part ways by more than noise explains: {len(check.escaped)} of {check.pairs} held-out "
        f"stretches leave the fitted bounds, such as from {where}. {advice}"
    )


def corrections(model: Model, recorded: dict[str, Any]) -> tuple[str, ...]:
    """Where these logs show that the earlier version which made `recorded` was too lenient."""
    check = model.calibration
    stricter = (
        check is None or check.failed or check.pairs < LEAST_PAIRS or check.factor > recorded.get("factor", 1)
    )
    found = {
        "took no account of random disturbances, which these logs show": model.randomness.disturbance.any(),
        "took the noise to average out, though in these logs it is correlated": model.randomness.hidden.any(),
        "tested its bounds on held-out runs less strictly": stricter,
    }
    if not (causes := [cause for cause, applies in found.items() if applies]):
        return ()
    return (
        f"The version that made this certificate {', and '.join(causes)}. Certify again from the same logs.",
    )
