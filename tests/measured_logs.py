"""Step tests and ring-downs of second-order systems, from their closed forms."""

import numpy as np


def left(t, damping=0.5, pace=3.0):
    """The share of a step or a release that is left after t seconds."""
    turn = pace * np.sqrt(1 - damping**2)
    return np.exp(-damping * pace * t) * (np.cos(turn * t) + damping * pace / turn * np.sin(turn * t))


def staircase(
    levels=(0, 4, 1, 6, 2, 5, 0), hold=8.0, dt=0.02, noise=0.002, response=left, gain=1.0, name="setpoint"
):
    holds = np.broadcast_to(hold, len(levels))
    begins = np.r_[0, np.cumsum(np.round(holds / dt))].astype(int)
    t, y = dt * np.arange(begins[-1]), np.full(begins[-1], gain * levels[0], float)
    for begin, size in zip(begins[1:-1], np.diff(levels), strict=True):
        y[begin:] += gain * size * (1 - response(t[begin:] - t[begin]))
    y += noise * np.random.default_rng(0).standard_normal(len(t))
    return {"t": t, name: np.repeat(np.array(levels, float), np.diff(begins)), "y": y}


def ring(seconds=40.0, damping=0.02, noise=0.001, rest=3.0, dt=0.02):
    t = np.arange(0, seconds, dt)
    return {
        "t": t,
        "y": rest + left(t, damping, 6.0) + noise * np.random.default_rng(1).standard_normal(len(t)),
    }


def releases(starts, seconds=8.0, dt=0.02, response=left):
    t = np.arange(0, seconds, dt)
    y = np.outer(starts, response(t)) + 0.001 * np.random.default_rng(2).standard_normal(
        (len(starts), len(t))
    )
    return {"run": np.repeat(np.arange(len(starts)), len(t)), "t": np.tile(t, len(starts)), "y": y.ravel()}


def true_time(band, size, response=left):
    t = np.linspace(0, 200, 200_001)
    return t[np.abs(size * response(t)) > band].max()
