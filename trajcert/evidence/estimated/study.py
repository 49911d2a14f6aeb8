"""Fit the logs as if their noise were white; then again, if the fit shows that there is more to it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import Frame
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.evidence.estimated.fitting import Fit, Regression
from trajcert.evidence.estimated.pushes import push_sigmas
from trajcert.evidence.estimated.randomness import Randomness, wander
from trajcert.evidence.estimated.refining import least_windows, refined_fit, smooth_fit
from trajcert.evidence.estimated.stretches import randomness_of
from trajcert.evidence.estimated.tracking import make_tracks
from trajcert.evidence.estimated.weak_form import make_windows
from trajcert.proof.track import Track, first_stop

# Excursions further than this from the middle of the box, in half-widths, are not followed.
_FARTHEST = 4.0
_WINDOWS_PER_STATE, _MOST_WINDOWS = 2500, 10_000
# Disturbances raise the default resolution by at most this share of the box's half-width.
_MOST_COARSENING = 0.1


def default_resolution(states: int) -> float:
    """As a share of the box's half-width. Finer gaps would take too many runs to fill in more dimensions."""
    return {1: 0.2, 2: 0.2, 3: 0.4}.get(states, 0.6)


@dataclass(frozen=True)
class Studied:
    """With too few samples there is no `regression` and no `fit`."""

    track: Track
    spare: Track
    steps: Array  # marks the nodes of `track` whose step to the next matters to the box
    resolution: float
    randomness: Randomness
    regression: Regression | None = None
    fit: Fit | None = None


@dataclass(frozen=True)
class Study:
    rollouts: Rollouts
    frame: Frame
    noise: Array  # (samples, states): the deviation of the white noise
    time_scale: float
    settings: Settings
    refine: bool
    rng: np.random.Generator

    def run(self) -> Studied:
        states = len(self.rollouts.states)
        resolution = self.settings.resolution or default_resolution(states)
        first = self._fit(Randomness.none(states), np.zeros(states), resolution)
        if first.regression is None or first.fit is None or first.track.is_map:
            return first
        white = np.median(self.noise[:: 1 + len(self.noise) // 100_000], axis=0)
        randomness = randomness_of(
            self.rollouts, self.frame, self.time_scale, white, first.regression, first.fit
        )
        if not randomness.any():
            return first
        at_rest = first.fit.mean.jacobian(np.zeros((1, states)))[0, ..., 0]
        spread = np.sqrt(np.diag(wander(at_rest, randomness.disturbance, self.time_scale)))
        # No tube is narrower than two runs wander apart, and it must still fit within the resolution.
        coarser = resolution + min(float(np.sqrt(2) * push_sigmas(states) * spread.max()), _MOST_COARSENING)
        return self._fit(randomness, spread, self.settings.resolution or round(coarser, 2))

    def _fit(self, randomness: Randomness, spread: Array, resolution: float) -> Studied:
        """`spread` is each state's deviation at rest under the disturbance."""
        frame, states = self.frame, len(spread)
        track, spare = make_tracks(
            self.rollouts,
            frame,
            self.noise,
            self.time_scale,
            self.settings.seed,
            randomness,
            self.refine,
            self.settings.period,
        )
        gauge = frame.gauge(track.z)
        relevant = _relevant(track, gauge, resolution)
        steps = relevant & track.continues & relevant[track.following]
        budget = min(_WINDOWS_PER_STATE * states, _MOST_WINDOWS)
        windows = make_windows(track, relevant, budget, resolution / 3, self.rng, spread)
        if len(windows) < least_windows(states) or not windows.velocity.any():
            return Studied(track, spare, steps, resolution, randomness)
        regression = Regression.of(track, windows, gauge, resolution, randomness.disturbance)
        if self.refine:
            fit = refined_fit(regression, -frame.origin / frame.scale, self.rng)
        else:
            fit = smooth_fit(replace(regression, as_first_released=True), self.rng)
        return Studied(track, spare, steps, resolution, randomness, regression, fit)


def _relevant(track: Track, gauge: Array, resolution: float) -> Array:
    """Nodes in or beside the box, and those on an excursion that comes back to it."""
    near = gauge <= 1 + 1.5 * min(resolution, 0.3)
    comes_back = near[first_stop(near | (gauge > _FARTHEST) | ~track.continues)]
    left = np.maximum.accumulate(
        np.where(near | np.r_[True, ~track.continues[:-1]], np.arange(len(track)), 0)
    )
    return np.asarray(near | (comes_back & near[left]))
