"""Seeded systems whose Jacobian and rate are known, and logs of them."""

from dataclasses import dataclass

import numpy as np
from attack import solve


@dataclass(frozen=True)
class System:
    """x′ = linear · x + bend · (sin(mix · x) − mix · x): at the origin its Jacobian is `linear`."""

    linear: np.ndarray
    bend: np.ndarray
    mix: np.ndarray

    def __call__(self, x):
        angle = x @ self.mix.T
        return x @ self.linear.T + (np.sin(angle) - angle) @ self.bend.T

    def jacobian(self, x):
        return self.linear + (self.bend * (np.cos(x @ self.mix.T) - 1)[..., None, :]) @ self.mix

    @property
    def rate(self):
        return -np.linalg.eigvals(self.linear).real.max()


def random_system(seed, states=2, rate=0.5, bend=0.3):
    """Its slowest mode decays at `rate`, or grows if that is negative."""
    rng = np.random.default_rng(seed)
    spin, rest, bends, mix = rng.uniform(-1, 1, (4, states, states))
    linear = 1.5 * (spin - spin.T) + 0.5 * rest
    linear -= (np.linalg.eigvals(linear).real.max() + rate) * np.eye(states)
    return System(linear, bend * bends, mix)


def grid_starts(states, per_axis, radius=1.1):
    axes = np.meshgrid(*[np.linspace(-radius, radius, per_axis)] * states)
    return np.stack(axes, axis=-1).reshape(-1, states)


def log_of(field, starts, duration=8.0, dt=0.05, noise=0.0, uneven=False, seed=0):
    """The columns rollout, t, x0, x1, ... of one run per start."""
    rng = np.random.default_rng(seed)
    flow, grid = solve(field, starts, duration + dt, far=50), np.arange(0, duration + dt / 2, dt)
    if uneven:
        t = grid + dt * rng.uniform(0, 0.7, (len(starts), len(grid)))
        x = np.stack([flow(times)[:, k] for k, times in enumerate(t)])
    else:
        t, x = np.tile(grid, (len(starts), 1)), flow(grid).swapaxes(0, 1)
    x = (x + noise * rng.normal(size=x.shape)).reshape(-1, starts.shape[1])
    columns = {"rollout": np.repeat(np.arange(len(starts)), len(grid)), "t": t.ravel()}
    return columns | {f"x{k}": column for k, column in enumerate(x.T)}
