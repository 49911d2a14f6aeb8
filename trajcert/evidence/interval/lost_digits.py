"""Tell when rounding alone leaves no room for a tube, so that the user is told why. No claim rests on it."""

from __future__ import annotations

import numpy as np

from trajcert.core.problem import Problem
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.field import IntervalField


def rounding_doubt(field: IntervalField, problem: Problem, states: tuple[str, ...]) -> str | None:
    """Why nothing can be certified, if rounding beside the eps-ball may cross that ball within tau."""
    reach, count = problem.ball_reach, problem.dimension
    held_inputs = field.output.of_states.shape[1] - count
    z = state_major(np.pad(np.array([reach, -reach]), ((0, 0), (0, held_inputs))), field.device)
    at = field.tangent(z)
    value, loss = (row_major(part)[:, :count] for part in (at.value, field.remainder(at, 0 * z)[1]))
    is_map = problem.period is not None and not held_inputs
    repeats = problem.tau / problem.period if is_map and problem.period else problem.tau
    swamped = (np.isfinite(value) & ~(loss * repeats < reach)).all(axis=0)
    if not swamped.any():
        return None
    return (
        f"Rounding swamps the equation of {states[int(swamped.argmax())]!r}: in 64-bit numbers, its error "
        "could move a run further than eps within tau. Rewrite it so that no two large terms nearly cancel "
        "and no coefficient is above 1e300, or give a larger --eps."
    )
