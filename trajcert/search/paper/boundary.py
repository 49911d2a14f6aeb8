"""Choose tau and L from runs that start on the sides of the box."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array, batches
from trajcert.core.problem import Problem
from trajcert.evidence.given.ball import Growth
from trajcert.evidence.given.sampler import Sampler
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.log_norm import largest_log_norm

_FIRST_POINTS, _MOST_POINTS = 64, 8192
# The checks prove nothing that the tubes do not, so they get no more than this share of the budget.
_MOST_SPENT = 0.1
# R' exceeds the farthest excursion by this factor.
_SLACK = 1.05
_SAMPLE_ELEMENTS = 2_000_000


@dataclass(frozen=True)
class Survey:
    growth: Growth
    points: int
    robust: bool  # both checks passed


def _count(states: int, per_side: int) -> int:
    return int(2 * states * (per_side + 1) ** (states - 1))


def _finest(states: int, points: float) -> int:
    """The most intervals per side for about that many points."""
    return 1 if states == 1 else max(1, int((max(points, 0) / (2 * states)) ** (1 / (states - 1))) - 1)


def boundary_grid(problem: Problem, per_side: int) -> tuple[Array, float]:
    """An even grid on each face, corners included, and its covering radius h."""
    states, ticks = problem.dimension, np.linspace(-1, 1, per_side + 1)
    faces = [
        np.stack(np.meshgrid(*([side] if k == axis else ticks for k in range(states))), axis=-1)
        for axis in range(states)
        for side in (-1.0, 1.0)
    ]
    points = np.concatenate([face.reshape(-1, states) for face in faces])
    radius = float(problem.norm.radius((1 - np.eye(states)) / per_side).max())
    return points + (problem.frame.low + problem.frame.high) / 2, radius


def _runs(sampler: Sampler, starts: Array) -> Iterator[Array]:
    starts = starts[: sampler.budget.take(len(starts))]
    for rows in batches(len(starts), _SAMPLE_ELEMENTS // (sampler.steps * starts.shape[1])):
        yield sampler.sample(starts[rows], sampler.steps)


def choose_tau(sampler: Sampler) -> float:
    """Twice the time by which every boundary run is back in the box, decayed; at most the sampler's tau."""
    problem = sampler.problem
    times, latest = sampler.dt * np.arange(1, sampler.steps + 1), 0.0
    for z in _runs(sampler, boundary_grid(problem, _finest(problem.dimension, _FIRST_POINTS))[0]):
        size = problem.norm(z)
        back = size[:, 1:] < np.exp(-(problem.alpha or 0) * times) * size[:, :1]
        back &= problem.frame.gauge(z[:, 1:]) <= 1
        latest = max(latest, float(np.where(back, times, np.inf).min(axis=1).max(initial=0)))
    # Where runs fall at once, the first sample would be too short a wait for any but tiny cells.
    return min(problem.tau, max(2 * latest, problem.tau / 8))


def _gauges(sampler: Sampler, per_side: int) -> Array:
    """(runs, samples after the start); infinite once a run has failed."""
    frame, starts = sampler.problem.frame, boundary_grid(sampler.problem, per_side)[0]
    gauges = np.concatenate([frame.gauge(z[:, 1:]).astype(np.float32) for z in _runs(sampler, starts)])
    return np.where(np.isnan(gauges), np.inf, gauges)


def _robust(gauges: Array, returning: Array, spread: Array, extent: float) -> bool:
    """Whether the neighbours of returning runs stay within R', and those of the others stay out."""
    contained = (gauges + spread <= extent)[returning].all()
    clear = (gauges - spread > 1)[~returning.any(axis=1)]
    return bool(contained and clear[:, -1].all() and (clear[:, 1:] >= clear[:, :-1]).all())


def survey_boundary(sampler: Sampler, field: IntervalField) -> Survey:
    """L on a box Q_R' that holds the runs which return, from a grid refined to pass the checks."""
    problem, budget, states = sampler.problem, sampler.budget, sampler.problem.dimension
    times, per_side = sampler.dt * np.arange(1, sampler.steps + 1), _finest(states, _FIRST_POINTS)
    while True:
        gauges = _gauges(sampler, per_side)
        # What a run does after its last visit to the box cannot matter to a return.
        returning = np.logical_or.accumulate(gauges[:, ::-1] <= 1, axis=1)[:, ::-1]
        extent = _SLACK * float(gauges[returning].max(initial=1))
        lipschitz = largest_log_norm(field, problem, extent)
        width = boundary_grid(problem, per_side)[1] * float(problem.norm.reach.max())
        spread = width * np.exp(np.minimum(lipschitz * times, 600))
        robust = len(gauges) == _count(states, per_side) and _robust(gauges, returning, spread, extent)

        room = min(_MOST_POINTS, 10 * _SAMPLE_ELEMENTS / sampler.steps)
        finest = _finest(states, min(room, _MOST_SPENT * budget.most - budget.used))
        # The spread must shrink by this factor to fit. Failing that, the finest grid still finds R' best.
        needed = float((spread / (extent - gauges.clip(max=extent / _SLACK)))[returning].max(initial=1))
        finer = min(finest, math.ceil(per_side * max(2, 1.1 * min(needed, _MOST_POINTS))))
        if robust or finer <= per_side or budget.share_spent > _MOST_SPENT:
            return Survey(Growth(lipschitz, extent), len(gauges), robust)
        per_side = finer
