"""Write a large log of the pendulum, and certify from it."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import polars as pl
from scipy.integrate import solve_ivp

import trajcert
from benchmarks.isolation import Record


def write(path: str, runs: int, samples: int) -> Record:
    def pendulum(_: float, flat: np.ndarray) -> np.ndarray:
        angle, speed = flat.reshape(2, -1)
        return np.r_[speed, -2 * np.sin(angle) - speed]

    rng, t = np.random.default_rng(0), np.linspace(0, 9, samples)
    x = solve_ivp(pendulum, (0, 9), rng.uniform(-1.8, 1.8, 2 * runs), "DOP853", t, rtol=1e-9, atol=1e-11).y
    angle, speed = (x + 0.001 * rng.standard_normal(x.shape)).reshape(2, -1)
    columns = {"rollout": np.repeat(np.arange(runs), samples), "t": np.tile(t, runs)}
    pl.DataFrame(columns | {"angle": angle, "speed": speed}).write_parquet(path)
    return {}


def certify(path: str, **claim: Any) -> Record:
    began = time.perf_counter()
    result = trajcert.certify(path, device="cpu", **claim)
    return {
        "verdict": result.verdict,
        "alpha": result.alpha,
        "seconds": round(time.perf_counter() - began, 2),
    }
