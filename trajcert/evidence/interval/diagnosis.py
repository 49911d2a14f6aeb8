"""What is wrong at the equilibrium, if anything. A guess: it can spare a search, but certifies nothing.

Eigenvalues alone do not settle it. With x′ = −x³, or a limit cycle inside the eps-ball, the linearisation
does not decay, yet every run comes into the ball. So plain runs from its rim are followed too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.core.progress import Clock
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.motion import MapMotion, Motion

# Real parts, as shares of the largest eigenvalue. Rounding moves a double eigenvalue by about 1e-8.
_GROWING, _DECAYING = 1e-7, -1e-10
_ROUNDING = 1e-9  # of the box: a drift of less than this in a whole tau is no residual
_RIM, _PHASES, _BOX_STARTS = 1.1, 8, 16  # rim starts are at this multiple of eps
# Radians per step of the mode at fault. Runge–Kutta then damps it by 1e-10 a step.
_TURN = 0.05
_FEWEST_STEPS, _MOST_STEPS = 100, 1500  # of each of the two stretches that are compared
_TURNS = 4  # of an oscillation, which can stand in for a tau too long to follow
# Changes of the logarithm of the norm in a tau: too little for any cell to show, and enough to refute.
_NO_PROGRESS, _CLEAR_LAG = 1e-6, 1e-3


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    fault: Literal["drift", "growth", "neutral"]  # no equilibrium, an unstable mode, or one that lasts
    timing: Literal["flow", "map", "sampled"]
    eigenvalues: Array  # those at fault, the worst first; with a period, of one step
    state: int  # the one most involved
    residual: Array  # the velocity at the equilibrium, in the states' own units
    hopeless: bool  # a run from the rim of the eps-ball makes no return at the rate asked for
    at_any_rate: bool  # nor at the rate 0
    suspects: Array  # starts from which a run may refute the claim


def diagnose(motion: Motion, problem: Problem, clock: Clock) -> Diagnosis | None:
    """None where the equations rest at the equilibrium and every mode decays there."""
    velocity, jacobian = (part[0] for part in motion.rates(np.zeros((1, problem.dimension))))
    values, vectors = np.linalg.eig(jacobian)
    largest, period = np.abs(values).max(), problem.period
    if period is not None:  # `rates` gave (J − I) / period
        values, largest = 1 + period * values, 1.0
    growth = values.real if period is None else np.abs(values) - 1
    order = np.argsort(-growth, kind="stable")
    growing = growth[order[0]] > _GROWING * largest
    at_fault = order[growth[order] >= (_GROWING if growing else _DECAYING) * largest]
    drifts = _drifts(velocity, jacobian, problem)
    if not drifts and not len(at_fault):
        return None

    rim = _rim_starts(vectors[:, at_fault], velocity, problem)
    box = np.random.default_rng(0).uniform(
        problem.frame.low, problem.frame.high, (_BOX_STARTS, len(velocity))
    )
    starts = np.r_[rim, box]
    sizes, step, whole = _follow(motion, problem, starts, len(rim), values[at_fault], clock)
    share = (len(sizes) // 2) * step / problem.tau
    lag, lag_at_rest = (_lag(sizes, step * alpha, problem) for alpha in (problem.alpha or 0.0, 0.0))
    return Diagnosis(
        fault="drift" if drifts else "growth" if growing else "neutral",
        eigenvalues=values[at_fault],
        state=int(np.abs(velocity if drifts else vectors[:, order[0]]).argmax()),
        residual=velocity * problem.frame.scale,
        timing="flow" if period is None else "map" if isinstance(motion, MapMotion) else "sampled",
        hopeless=whole and bool((lag[: len(rim)] > -_NO_PROGRESS * share).any()),
        at_any_rate=whole and bool((lag_at_rest[: len(rim)] > -_NO_PROGRESS * share).any()),
        suspects=starts[lag > _CLEAR_LAG],
    )


def _drifts(velocity: Array, jacobian: Array, problem: Problem) -> bool:
    """Whether the linearisation has no point of rest in the eps-ball."""
    shift = np.linalg.lstsq(jacobian, velocity)[0]
    left = np.abs(velocity - jacobian @ shift).max() * problem.tau
    return bool(left > _ROUNDING or problem.norm(shift) > problem.eps)


def _rim_starts(modes: Array, velocity: Array, problem: Problem) -> Array:
    """On orbits of each mode that just miss the eps-ball, and on its rim along each state and the drift."""
    lines = np.r_[np.eye(problem.dimension), modes.real.T, velocity[None]]
    lines = lines[lines.any(axis=1)]
    starts = [sign * lines / problem.norm(lines)[:, None] for sign in (1, -1)]
    for mode in modes.T[modes.imag.any(axis=0)]:
        orbit = (np.exp(2j * np.pi * np.arange(64 * _PHASES) / (64 * _PHASES))[:, None] * mode).real
        starts.append(orbit[::64].round(12) / problem.norm(orbit).min())
    return np.asarray(_RIM * problem.eps * np.concatenate(starts))


def _follow(
    motion: Motion, problem: Problem, starts: Array, rim: int, modes: Array, clock: Clock
) -> tuple[Array, float, bool]:
    """The norms (steps, starts) over 2 tau, the time per step, and whether that much could be followed."""
    z, norm = state_major(starts, motion.device), problem.norm
    if problem.period is not None:
        h, steps = problem.period, round(problem.tau / problem.period)
        flow = motion.probes(norm, 2 * problem.tau, z)
    else:
        near = np.linalg.eigvals(np.nan_to_num(motion.rates(starts[:rim])[1], posinf=0, neginf=0))
        # A swing may be nonlinear, as in x″ = −x³, and so show only away from the equilibrium.
        lasting = modes if modes.any() else near[np.abs(near.real) < _TURN * np.abs(near.imag)]
        pace = max(np.abs(near).max(), np.abs(lasting).max(initial=0) / _TURN)
        steps = max(_FEWEST_STEPS, math.ceil(pace * problem.tau))
        h = problem.tau / steps
    turns = 0 if problem.period else np.abs(modes.imag[:1]).sum() * h * _MOST_STEPS / (2 * np.pi)
    sizes, inside = [norm(starts)], np.zeros(len(starts), bool)
    for _ in range(2 * min(steps, _MOST_STEPS)):
        z = _runge_kutta(motion, z, h) if problem.period is None else flow.step().center
        with np.errstate(over="ignore", invalid="ignore"):
            sizes.append(norm(row_major(z)))
        inside |= sizes[-1] <= problem.eps
        if inside[:rim].all():
            break
        if clock.left <= 0:
            return np.array(sizes), h, False
    return np.array(sizes), h, steps <= _MOST_STEPS or bool(turns >= _TURNS)


def _runge_kutta(motion: Motion, z: torch.Tensor, h: float) -> torch.Tensor:
    """Equal steps, and far finer than a probe's: those damp a centre enough to pass for decay."""
    k1 = motion.field.value(z)
    k2 = motion.field.value(z + h / 2 * k1)
    k3 = motion.field.value(z + h / 2 * k2)
    return z + h / 6 * (k1 + 2 * (k2 + k3) + motion.field.value(z + h * k3))


def _lag(sizes: Array, decay_per_step: float, problem: Problem) -> Array:
    """By how much each run's nearest approach in the second half misses a return on that in the first.

    It is −inf for a run that enters the eps-ball. One that escapes counts as staying far off.
    """
    sizes = np.where(np.isfinite(sizes), sizes, np.finfo(float).max).clip(min=np.finfo(float).tiny)
    level = np.log(sizes) + decay_per_step * np.arange(len(sizes))[:, None]
    if problem.period is None:  # the least value lies between samples, at the vertex of a parabola
        before, at, after = level[:-2], level[1:-1], level[2:]
        bend = before + after - 2 * at
        dip = (at < before) & (at < after) & (bend < 1)
        level[1:-1] = at - np.where(dip, (after - before) ** 2 / (8 * np.where(dip, bend, 1)), 0)
    half = (len(level) + 1) // 2
    lag = level[half:].min(axis=0) - level[:half].min(axis=0)
    return np.asarray(np.where((sizes > problem.eps).all(axis=0), lag, -np.inf))
