"""Runs from an exact simulator, in unit coordinates and at even times."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.core.rig import Rig
from trajcert.evidence.given.budget import Budget
from trajcert.proof.track import Track

# The error allowed per sample, as a share of the box's half-width: ten times the integrator's tolerance,
# or this many times the error seen in a trial.
_LEAST_ERROR, _ERROR_MARGIN = 1e-9, 10
# From one sample to the next, a run should move about this share of its distance from the equilibrium.
STRIDE = 0.125
_LEAST_STEPS, _MOST_STEPS = 16, 10_000
_TRIALS_PER_STATE, _TRIAL_STEPS = 12, 24


@dataclass(frozen=True)
class Sampler:
    rig: Rig
    problem: Problem
    budget: Budget
    interval: float  # the longest time between samples
    error: float = _LEAST_ERROR  # per sample, of each state; it scales with the state beyond the box

    @property
    def steps(self) -> int:
        """Samples up to tau. Where that would take too many, returns are sought in a shorter time."""
        return min(max(math.ceil(self.problem.tau / self.interval), _LEAST_STEPS), _MOST_STEPS)

    @property
    def dt(self) -> float:
        return min(self.problem.tau / self.steps, self.interval)

    def sample(self, starts: Array, steps: int, dt: float | None = None) -> Array:
        """(starts, 1 + steps, states); NaN once a run has failed or the time is up. Counts no rollouts."""
        frame, known = self.problem.frame, np.isfinite(starts).all(axis=1)
        z = np.full((len(starts), steps + 1, starts.shape[1]), np.nan)
        # A user's vector field may differentiate something of its own.
        with torch.inference_mode(False):
            times = (dt or self.dt) * np.arange(steps + 1)
            z[known] = frame.unit(self.rig.sample(frame.state(starts[known]), times, self.budget.seconds))
        return z

    def track(self, z: Array) -> Track:
        """The nodes of `sample`'s runs, with the error per sample added up."""
        run, step = np.nonzero(np.isfinite(z).all(axis=2))
        error = self.error * np.cumsum(np.abs(z).max(axis=2).clip(min=1), axis=1)[run, step]
        errors = np.repeat(error[:, None], z.shape[2], axis=1)
        return Track(run, step * self.dt, z[run, step], errors, errors)


def _trial_starts(problem: Problem, seed: int) -> Array:
    """Half of them all over the box, the others at every scale down to the eps-ball."""
    from scipy.stats import qmc

    count, frame = _TRIALS_PER_STATE * problem.dimension, problem.frame
    z = frame.low + 2 * qmc.Halton(problem.dimension, seed=seed).random(count)
    z[1::2] *= np.geomspace(1, problem.ball_reach.min(), count // 2)[:, None]
    return np.asarray(z)


def tune(sampler: Sampler, fixed_interval: bool, seed: int) -> tuple[Sampler, Track]:
    """Fit the sample time and the error allowance to some trial runs, which are returned too."""
    problem, budget, starts = sampler.problem, sampler.budget, _trial_starts(sampler.problem, seed)
    for retries in range(5, -1, -1):
        z = sampler.sample(starts[: budget.take(len(starts))], _TRIAL_STEPS)
        moves = problem.norm(np.diff(z, axis=1)) / np.maximum(problem.norm(z[:, :-1]), problem.eps)
        stride = float(np.nan_to_num(moves[problem.frame.gauge(z[:, 1:]) <= 1]).max(initial=0))
        if fixed_interval or stride <= 2 * STRIDE or not retries:
            break
        sampler = replace(sampler, interval=sampler.dt * STRIDE / stride)

    # A run restarted on its way and sampled more finely shows the error that its integrator makes.
    middle = _TRIAL_STEPS // 4
    runs = z[problem.frame.gauge(z[:, middle + 1]) <= 2]
    runs = runs[: budget.take(len(runs))]
    again = sampler.sample(runs[:, middle], 4, sampler.dt / 4)[:, -1]
    seen = float(np.nan_to_num(np.abs(again - runs[:, middle + 1])).max(initial=0))
    rounding = float((np.spacing(np.abs(problem.frame.origin)) / problem.frame.scale).max())
    sampler = replace(sampler, error=max(_LEAST_ERROR, _ERROR_MARGIN * max(seen, rounding)))
    return sampler, sampler.track(z)
