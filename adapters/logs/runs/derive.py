"""States that are the time derivative of a logged one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trajcert.core.errors import InputError
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import differentiate
from trajcert.core.validation import listed


def _per_second(unit: str) -> str:
    return f"{unit}²" if unit.endswith("/s") else f"{unit}/s"


def add_derivative(rollouts: Rollouts, name: str, logged: tuple[str, ...]) -> Rollouts:
    """`rollouts` with the state `<name>_dot` after `name`, which must be one of the `logged` states."""
    states, derived = rollouts.states, f"{name}_dot"
    if name not in logged:
        raise InputError(f"--derive {name!r} is not a logged state. Give one of {listed(logged)}.")
    if derived in states:
        raise InputError(
            f"--derive {name!r} adds {derived!r}, which is a state already. "
            "Leave the logged one out of --states, or drop --derive."
        )
    after = states.index(name) + 1
    slope, bound = differentiate(rollouts.t, rollouts.x[:, after - 1], rollouts.offsets)
    error = np.zeros_like(rollouts.x) if rollouts.error is None else rollouts.error
    note = f"{derived!r} is the time derivative of {name!r}, typically within ±{np.median(bound):.2g}."
    return replace(
        rollouts,
        states=(*states[:after], derived, *states[after:]),
        x=np.insert(rollouts.x, after, slope, axis=1),
        error=np.insert(error, after, bound, axis=1),
        notes=(*rollouts.notes, note),
        units={
            **rollouts.units,
            **({derived: _per_second(unit)} if (unit := rollouts.units.get(name)) else {}),
        },
    )
