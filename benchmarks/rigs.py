"""Random test rigs with the faults of real ones. Nothing here uses trajcert."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.signal import lfilter, place_poles

Array = NDArray[np.float64]

SAMPLE_TIME, STEPS_PER_SAMPLE = 0.05, 4
STEP = SAMPLE_TIME / STEPS_PER_SAMPLE
FAULTS = ("friction", "disturbance", "colour", "quantum", "jitter")
_FAULT_CHANCE, _THREE_STATE_CHANCE = 0.3, 0.2
_FIRST_RUNS_PER_STATE, _FIRST_TIME_CONSTANTS = 10, 8
_TRIP = 4.0  # a safety switch ends a run here
_STICKING_SPEED = 0.01


@dataclass(frozen=True)
class Rig:
    """An unstable mass under linear feedback that saturates. A third state is the actuator's lag."""

    plant: Array
    gains: Array
    softening: float
    limit: float
    noise: float
    friction: float = 0.0
    disturbance: float = 0.0  # white, on the acceleration
    colour: float = 0.0  # the correlation of the noise in neighbouring samples
    quantum: float = 0.0  # the sensors' step
    jitter: float = 0.0  # of the time stamps, in sample times

    @property
    def states(self) -> list[str]:
        return ["q", "v", "force"][: len(self.gains)]

    def velocity(self, x: Array) -> Array:
        rates = x @ self.plant.T
        rates[:, -1] -= (x @ self.gains).clip(-self.limit, self.limit)
        rates[:, 1] += self.softening * (x[:, 0] - np.sin(x[:, 0]))
        rates[:, 1] -= self.friction * np.tanh(x[:, 1] / _STICKING_SPEED)
        return rates

    def motion(self, x: Array, rng: np.random.Generator) -> Iterator[Array]:
        """The true states after each step, by the classical Runge-Kutta method."""
        while True:
            a = self.velocity(x)
            b = self.velocity(x + STEP / 2 * a)
            c = self.velocity(x + STEP / 2 * b)
            x = (x + STEP / 6 * (a + 2 * b + 2 * c + self.velocity(x + STEP * c))).clip(-1e6, 1e6)
            x[:, 1] += self.disturbance * STEP**0.5 * rng.standard_normal(len(x))
            yield x

    def sample(self, starts: Array, duration: float, rng: np.random.Generator) -> Array:
        """True states, as (runs, samples, states)."""
        steps = STEPS_PER_SAMPLE * int(np.ceil(duration / SAMPLE_TIME))
        later = itertools.islice(self.motion(starts, rng), STEPS_PER_SAMPLE - 1, steps, STEPS_PER_SAMPLE)
        return np.stack([starts, *later], axis=1)

    def log(self, x: Array, rng: np.random.Generator) -> pl.DataFrame:
        """What the sensors make of true states."""
        white = rng.standard_normal(x.shape)
        white[:, 1:] *= np.sqrt(1 - self.colour**2)
        y = x + self.noise * lfilter([1], [1, -self.colour], white, axis=1)
        y = np.round(y / self.quantum) * self.quantum if self.quantum else y
        run, row = np.nonzero(np.logical_and.accumulate((np.abs(x) < _TRIP).all(axis=2), axis=1))
        t = SAMPLE_TIME * (row + self.jitter * rng.uniform(-1, 1, len(row)))
        return pl.DataFrame({"rollout": run, "t": t} | dict(zip(self.states, y[run, row].T, strict=True)))


def random_rig(rng: np.random.Generator) -> tuple[Rig, pl.DataFrame, float]:
    """A rig, its first log, and the half-width of the box to ask about, which may reach past that log."""
    states = 3 if rng.random() < _THREE_STATE_CHANCE else 2
    decay, frequency = rng.uniform(0.35, 0.9), rng.uniform(0.3, 1.4)
    plant = np.eye(states, k=1)
    plant[1, :2] = rng.uniform(0.1, 3 if states == 2 else 0.6), -rng.uniform(0.5, 2) * decay
    poles = [-decay + 1j * frequency, -decay - 1j * frequency, -rng.uniform(1.2, 2.5)][:states]
    gains = place_poles(plant, np.eye(states)[:, -1:], poles).gain_matrix[0]
    noise = 10 ** rng.uniform(-3.7, -2.5)
    sizes = (rng.uniform(0.005, 0.03), rng.uniform(0.003, 0.015), rng.uniform(0.5, 0.9), 4 * noise, 0.1)
    faults = {name: size for name, size in zip(FAULTS, sizes, strict=True) if rng.random() < _FAULT_CHANCE}
    rig = Rig(plant, gains, rng.uniform(-1, 0.5) * decay**2, np.inf, noise, **faults)

    starts = rng.uniform(-1, 1, (_FIRST_RUNS_PER_STATE * states, states))
    x = rig.sample(starts, _FIRST_TIME_CONSTANTS / decay, rng)
    # The first runs come close to the actuator's limit, and never reach it.
    rig = replace(rig, limit=rng.uniform(1.01, 1.2) * float(np.abs(x @ gains).max()))
    return rig, rig.log(x, rng), rng.uniform(0.7, 1.15)
