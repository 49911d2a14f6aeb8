"""Logs of a pendulum with the faults of a real rig, and models of them."""

import numpy as np
import torch
from scipy.signal import lfilter

from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.evidence.estimated.model import build_model

CPU = torch.device("cpu")
DT = 0.05
BOX = Settings(radius=(1.0, 1.0), equilibrium=(0.0, 0.0))


def second_order(acceleration):
    return lambda x: np.stack([x[..., 1], acceleration(x[..., 0], x[..., 1])], axis=-1)


pendulum = second_order(lambda angle, speed: -2 * np.sin(angle) - speed)
saturated = second_order(lambda angle, speed: -0.5 * angle - np.clip(2 * angle + 2 * speed, -0.8, 0.8))
rubbing = second_order(lambda angle, speed: -angle - 0.5 * speed - 0.05 * np.tanh(speed / 0.002))


def motion(field, starts, seconds, pushes=0.0, rng=None, dt=DT, substeps=5):
    """True states as (runs, samples, states). `pushes` is the deviation that they gain in a second."""
    x, h, states = np.array(starts, float), dt / substeps, [starts]
    for _ in range(round(seconds / dt)):
        for _ in range(substeps):
            a = field(x)
            b = field(x + h / 2 * a)
            c = field(x + h / 2 * b)
            x = x + h / 6 * (a + 2 * b + 2 * c + field(x + h * c))
            if np.any(pushes):
                x = x + np.sqrt(h) * np.array(pushes) * rng.standard_normal(x.shape)
        states.append(x)
    return np.stack(states, axis=1)


def released(field, runs=24, seconds=9, pushes=0.0, seed=0, **steps):
    rng = np.random.default_rng(seed)
    return motion(field, rng.uniform(-1.1, 1.1, (runs, 2)), seconds, pushes, rng, **steps)


def sensor_noise(shape, deviation, keep=0.0, stages=1, seed=1):
    """Noise that has passed `stages` first-order filters, which each keep that share of their output."""
    noise = np.random.default_rng(seed).standard_normal((shape[0], shape[1] + 200, shape[2]))
    for _ in range(stages):
        noise = lfilter([1], [1, -keep], noise, axis=1)
    return deviation * noise[:, 200:] / noise[:, 200:].std()


def rollouts_of(x, noise=1e-3, t=None, dt=DT):
    runs, samples, states = x.shape
    x = x + (sensor_noise(x.shape, noise) if np.isscalar(noise) else noise)
    t = np.tile(dt * np.arange(samples), runs) if t is None else t.ravel()
    names = tuple(f"rig#{run}" for run in range(runs))
    return Rollouts(("angle", "speed"), t, x.reshape(-1, states), samples * np.arange(runs + 1), names)


def table_of(rollouts):
    return {"rollout": rollouts.run_of_sample, "t": rollouts.t} | dict(
        zip(rollouts.states, rollouts.x.T, strict=True)
    )


def model_of(rollouts, settings=BOX):
    return build_model(rollouts, settings, CPU, Clock(300))
