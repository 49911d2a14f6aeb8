"""States that wrap around, made continuous."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from trajcert.core.errors import InputError
from trajcert.core.rollouts import Rollouts
from trajcert.core.validation import listed

_DEGREES = re.compile(r"(?i)(?<![a-z])deg(rees?)?(?![a-z])|°")


def unwrap(rollouts: Rollouts, name: str, near: float | None, column: str = "") -> Rollouts:
    """Undo the jumps of the angle `name`, and turn each run so that it ends within half a turn of `near`.

    With no `near`, that is where most runs end. The dynamics repeat each turn, so a turned run is still a
    run.
    """
    if name not in rollouts.states:
        raise InputError(f"--angles {name!r} is not a logged state. Give one of {listed(rollouts.states)}.")
    state, run = rollouts.states.index(name), rollouts.run_of_sample
    angle, last = rollouts.x[:, state], rollouts.offsets[1:] - 1
    steps = np.where(np.diff(run) == 0, np.diff(angle), 0)
    degrees = bool(_DEGREES.search(column or name)) or np.abs(steps).max() > 180
    if not degrees and np.ptp(angle) > 2.2 * math.pi:
        note = (
            f"{name!r} spans more than a turn of radians and never jumps by half a turn of degrees: left as "
            "it is."
        )
        return replace(rollouts, notes=(*rollouts.notes, note))
    turn = 360.0 if degrees else 2 * math.pi
    jumps = np.round(steps / turn)
    turns = np.cumsum(np.r_[0, jumps])
    if near is None:
        phase = np.exp(2j * math.pi * angle[last] / turn)
        near = float(angle[last][np.abs(phase - phase.mean()).argmin()])
    turns += (np.round((angle[last] - near) / turn) - turns[last])[run]
    x = rollouts.x.copy()
    x[:, state] -= turn * turns
    note = (
        f"{name!r} is an angle in {'degrees' if degrees else 'radians'}: {np.count_nonzero(jumps)} "
        f"jumps are unwrapped, and runs are turned to end near {near:.4g}."
    )
    return replace(rollouts, x=x, notes=(*rollouts.notes, note))
