"""Random control loops and ring-downs with real faults, certified from a log and then attacked."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

import trajcert
from benchmarks.isolation import Record

FRESH_RUNS = 100


def _sometimes(rng: np.random.Generator, low: float, high: float, chance: float = 0.5) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))) * (rng.random() < chance))


def _sensed(y: np.ndarray, noise: float, quantum: float, rng: np.random.Generator) -> np.ndarray:
    y = y + noise * rng.standard_normal(y.shape)
    return np.round(y / quantum) * quantum if quantum else y


@dataclass(frozen=True)
class Loop:
    """A chain of lags under sampled PI or PID control, for setpoints in [−1, 1]."""

    lags: np.ndarray
    integrates: bool  # the last stage, as in a position loop
    gains: tuple[float, float, float]
    dt: float
    delay: int  # in samples
    limit: float
    clamps: bool  # stops integrating at the limit
    friction: float
    noise: float
    quantum: float
    disturbance: float

    @staticmethod
    def draw(rng: np.random.Generator) -> Loop:
        order = int(rng.integers(1, 5))
        integrates = order > 1 and rng.random() < 0.4
        lags = np.r_[1.0, np.exp(rng.uniform(np.log(0.05), np.log(0.6), order - 1))]
        delay = _sometimes(rng, 0.03, 0.4)
        # Gains from Skogestad's rules, detuned at random.
        small = lags[1 : order - integrates].sum() + delay + 0.05
        derivative = 0.0 if order == 1 or rng.random() < 0.5 else 0.7 if integrates else 0.6 * lags[1:].max()
        lost = small + (1 - derivative) * integrates
        closed = lost * rng.uniform(1.6, 4) + 0.1
        integral_time = 4 * closed if integrates else min(1 + small / 2, 4 * closed)
        kp = 1 / closed
        gains = (kp, kp / integral_time * rng.uniform(0.7, 1.5), kp * derivative)
        dt = min(closed, 1.0) / 8
        limit = rng.uniform(0.5, 3) * kp if integrates else rng.uniform(1.25, 3)
        effort = kp if integrates else 1.0
        faults = (_sometimes(rng, 0.005, 0.05, 0.35) * effort, _sometimes(rng, 5e-4, 6e-3, 0.8))
        coarse, shaken = _sometimes(rng, 1e-3, 0.015), _sometimes(rng, 1e-3, 0.015) * effort
        return Loop(
            lags, integrates, gains, dt, round(delay / dt), limit, rng.random() < 0.6, *faults, coarse, shaken
        )

    def follow(self, setpoints: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The true and the logged output for `setpoints` (samples, runs), from rest at the first."""
        (kp, ki, kd), dt, start = self.gains, self.dt, setpoints[0]
        effort = 0 * start if self.integrates else start
        x, integral = np.array([effort] * (len(self.lags) - 1) + [start]), effort.copy()
        queue, slow, load = [effort] * self.delay, start.copy(), 0 * start
        keep, true, logged = np.exp(-dt / self.lags), np.empty_like(setpoints), np.empty_like(setpoints)
        shakes = self.disturbance * np.sqrt(2 * dt) * rng.standard_normal(setpoints.shape)
        for k, setpoint in enumerate(setpoints):
            true[k], logged[k] = x[-1], _sensed(x[-1], self.noise, self.quantum, rng)
            slope = (logged[k] - slow) / (3 * dt)
            wanted = kp * (setpoint - logged[k]) + integral - kd * slope
            u = wanted.clip(-self.limit, self.limit)
            slow, load = slow + dt * slope, (1 - dt) * load + shakes[k]
            integral = integral + dt * ki * (setpoint - logged[k]) * (u == wanted if self.clamps else 1)
            queue.append(u)
            drive = queue.pop(0) + load
            # Friction opposes the speed in a position loop, and otherwise the first stage's own motion.
            free = x[0] + (1 - keep[0]) * (drive - x[0])
            resting, grip = (0 if self.integrates else x[0]), (1 - keep[0]) * self.friction
            x[0] = free - (free - resting).clip(-grip, grip)
            for j in range(1, len(x)):
                last = self.integrates and j == len(x) - 1
                x[j] += dt * x[j - 1] if last else (1 - keep[j]) * (x[j - 1] - x[j])
        return true, logged

    def steps(self, start: np.ndarray, end: np.ndarray, hold: int, rng: np.random.Generator) -> np.ndarray:
        """The error (samples, runs) over two holds, after coming to `start` from elsewhere."""
        levels = np.array([(start + rng.uniform(-0.5, 0.5, len(start))).clip(-1, 1), start, end])
        return self.follow(np.repeat(levels, [1, hold, 2 * hold], axis=0), rng)[0][1 + hold :] - end


def _last_outside(error: np.ndarray, band: float, dt: float) -> np.ndarray:
    return dt * np.where(np.abs(error) > band, np.arange(len(error))[:, None], 0).max(axis=0)


def _attacked(error: np.ndarray, entry: dict, dt: float, beyond: np.ndarray | bool = False) -> Record:
    late = _last_outside(error, entry["band"], dt)
    wide = (error.min(axis=0) < entry["low"] - entry["rest"]) | (
        error.max(axis=0) > entry["high"] - entry["rest"]
    )
    broken = (late >= entry["time"]) | wide | beyond
    return {"broken": int(broken.sum()), "lateness": round(entry["time"] / max(late.max(), dt), 3)}


def try_loop(seed: int) -> Record:
    rng = np.random.default_rng(seed)
    loop, count = Loop.draw(rng), int(rng.choice([3, 4, 5, 6, 8, 12, 20]))
    calm = replace(loop, noise=0.0, disturbance=0.0)
    pilot = calm.follow(np.r_[-1.0, np.ones(1500)][:, None], rng)[0] - 1
    needed = int(_last_outside(pilot, 0.06, 1)[0])
    if needed > 700:
        return {"steps": count, "settles": False, "claim": False}
    hold = int(max(needed, 20) * rng.uniform(1.8, 3.5))
    # Few steps go one way, as a person would make them; more go to and fro.
    levels = np.sort(rng.uniform(-1, 1, count + 1)) if count == 3 else rng.uniform(-1, 1, count + 1)
    if count == 4:
        levels = np.sort(levels)[[0, 2, 4, 3, 1]]
    setpoints = np.repeat(levels.round(2), hold)
    log = {"t": loop.dt * np.arange(len(setpoints)), "setpoint": setpoints}
    result = trajcert.certify(log | {"y": loop.follow(setpoints[:, None], rng)[1][:, 0]})
    record = {"steps": count, "settles": True, "claim": bool(result.settling)}
    if not result.settling or not result.steps:
        return record
    steps, width = result.steps, result.steps["high"] - result.steps["low"]
    size = np.r_[rng.uniform(-steps["down"], steps["up"], FRESH_RUNS - 10), [-steps["down"], steps["up"]] * 5]
    start = (
        steps["low"]
        + (-size).clip(min=0)
        + (width - np.abs(size)) * rng.uniform(-0.1, 1.1, len(size)).clip(0, 1)
    )
    error = loop.steps(start, start + size, hold, rng)
    beyond = (error * np.sign(size)).max(axis=0) > steps["overrun"]
    return record | _attacked(error, result.settling[0], loop.dt, beyond)


def try_ring_down(seed: int) -> Record:
    """A spring of period 1 that may stiffen or soften, with viscous, quadratic and dry friction."""
    rng = np.random.default_rng(seed)
    damping, cubic = _sometimes(rng, 0.008, 0.12, 1), rng.uniform(-0.15, 0.5) * (rng.random() < 0.5)
    drag, grip = _sometimes(rng, 0.005, 0.1), _sometimes(rng, 0.001, 0.015)
    noise, quantum = _sometimes(rng, 3e-4, 5e-3, 0.8), _sometimes(rng, 1e-3, 0.01)
    shaken, every = _sometimes(rng, 3e-4, 3e-3, 0.3), int(rng.choice([1, 2, 4]))
    h, omega = 1 / 80, 2 * np.pi

    def swing(x: np.ndarray, v: np.ndarray, seconds: float) -> np.ndarray:
        path = []
        for _ in range(int(seconds / h)):
            path.append(x)
            v = v - h * omega * (x + cubic * x**3 + (2 * damping + drag * np.abs(v)) * v)
            v = v + shaken * np.sqrt(h) * rng.standard_normal(len(x))
            v = v - v.clip(-h * omega * grip, h * omega * grip)
            x = x + h * omega * v
        return np.array(path)

    seconds = max(min(3 / (damping * omega), 0.3 / max(grip, 1e-9)) * rng.uniform(0.6, 2), 6)
    y = _sensed(swing(np.ones(1), np.zeros(1), seconds)[::every, 0], noise, quantum, rng)
    y = np.r_[np.full(int(rng.integers(0, 30)), y[0]), y]
    result = trajcert.certify({"t": every * h * np.arange(len(y)), "y": y})
    record = {"settles": True, "claim": bool(result.settling)}
    if not result.settling:
        return record
    entry, reach = result.settling[0], min(-result.low[0], result.high[0])
    size = reach * np.r_[rng.uniform(0, 1, FRESH_RUNS - 10), np.ones(10)] * rng.choice([-1, 1], FRESH_RUNS)
    # A free motion of that amplitude, caught at any phase.
    path = swing(size, 0 * size, 2 * entry["time"] + 1)
    rows = np.arange(len(path) - 80)[:, None] + rng.integers(0, 80, FRESH_RUNS) * (np.arange(FRESH_RUNS) % 2)
    return record | _attacked(np.take_along_axis(path, rows, 0) - entry["rest"], entry, h)


def trials(kind: str, first: int, count: int) -> Record:
    attempt = try_loop if kind == "loop" else try_ring_down
    return {"trials": [attempt(seed) for seed in range(first, first + count)]}


def write_long_log(path: str, rows: int) -> Record:
    rng, hold = np.random.default_rng(0), rows // 50
    levels, t = rng.uniform(0, 100, 50).round(), np.arange(hold) * 20 / hold
    left = np.exp(-t) * np.cos(2 * t)
    y = (levels[:, None] - np.diff(levels, prepend=levels[0])[:, None] * left).ravel()
    columns = {
        "time": np.arange(len(y)) * t[1],
        "setpoint": levels.repeat(hold),
        "speed": _sensed(y, 0.2, 0, rng),
    }
    pl.DataFrame(columns).write_csv(path, float_precision=4)
    return {}


def certify_long_log(path: str, out: str) -> Record:
    began = time.perf_counter()
    return {
        "verdict": trajcert.certify(path, out=out).verdict,
        "seconds": round(time.perf_counter() - began, 2),
    }
