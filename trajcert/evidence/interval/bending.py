"""Which side of a cell to split: the one that feeds the remainder most, summed along its tube.

These are guesses. They live beside the tubes because an audit must cut the same pieces to time the settling.
"""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.core.tensors import diagonal, matmul, row_major, state_major
from trajcert.evidence.interval.motion import Motion

# The bending is measured on boxes of this half-width, around so many points within that share of the box.
_WIDTH, _POINTS, _SPREAD = 0.2, 32, 0.4
# A tube is taken to last so many time constants of the slowest mode, and is sampled so often.
_TIME_CONSTANTS, _SAMPLES = 3.0, 60
# Near a cell, runs are followed for up to so many time constants, in so many Euler steps: a power of two.
_LOCAL_TIME, _PARTS = 2.0, 8
# A side's own length counts for this much beside its bending, so that a cell which is too slow is split too.
_WORTH_OF_LENGTH = 0.003


def _bends(motion: Motion, problem: Problem) -> Array:
    """H, such that the remainder over a box ±h has a norm of about hᵀHh."""
    states = problem.dimension
    points = np.random.default_rng(0).uniform(-_SPREAD, _SPREAD, (_POINTS, states))
    pairs = _WIDTH * np.maximum(np.eye(states)[:, None], np.eye(states)[None]).reshape(-1, states)
    box = np.tile(points, (len(pairs), 1)), np.repeat(pairs, _POINTS, axis=0)
    center, half = (state_major(part, motion.device) for part in box)
    radius = row_major(motion.enclose(center, half)[2].abs().sum(1))
    sizes = (radius @ problem.norm.axis_length).reshape(states, states, _POINTS)
    known = np.isfinite(sizes).all(axis=(0, 1))
    both = sizes[:, :, known].sum(axis=2)
    alone = np.diag(both)
    return np.asarray(np.maximum(both - alone - alone[:, None], 0) + 2 * np.diag(alone))


def blame_matrix(motion: Motion, problem: Problem) -> Array:
    """K, such that side i of a cell ±h is to blame for about hᵢ (K h)ᵢ of what its tube gains.

    Tubes are taken to move as at the equilibrium. A late gain counts for more, as the tube has shrunk.
    """
    bends, rate = _bends(motion, problem), max(motion.slowest_rate, 0.0)
    horizon = _TIME_CONSTANTS / max(rate, 1 / problem.tau)
    total = np.zeros_like(bends)
    for time in np.linspace(0, horizon, _SAMPLES):
        spread = np.abs(motion.transition(time))
        total += np.exp(rate * time) * spread.T @ bends @ spread
    return total if np.isfinite(total).all() else bends


def blame_of_sides(matrix: Array, problem: Problem, half: Array, stretch: Array | None) -> Array:
    """Per cell and side, from `blame_matrix` and, if given, each cell's `local_stretch`."""
    blame = half @ matrix + _WORTH_OF_LENGTH * problem.norm.axis_length
    if stretch is not None:
        blame += np.einsum("kij,ki->kj", stretch, np.einsum("kij,kj->ki", stretch, half) @ matrix)
    return np.asarray(half * blame)


def local_stretch(motion: Motion, center: Array) -> Array:
    """Per row of `center`, about |exp(t J)|, entry by entry, for the Jacobian there and a short t."""
    jacobian = state_major(np.nan_to_num(motion.rates(center)[1], posinf=0, neginf=0), motion.device)
    pace = jacobian.abs().sum(1).amax(0).clamp_min(max(_PARTS * motion.slowest_rate / _LOCAL_TIME, 1e-300))
    power = jacobian / pace
    diagonal(power).add_(1)
    for _ in range(_PARTS.bit_length() - 1):
        power = matmul(power, power)
    return row_major(power.abs())
