"""The servo of servo.toml for `--simulator`: `servo.py:field`, `servo.py:simulate`, or as a command."""

import sys

import numpy as np
import polars as pl
from scipy.integrate import solve_ivp


def field(x: np.ndarray, kp: float = 12, kd: float = 2.5) -> np.ndarray:
    """The time derivatives of a batch of states, for trajcert to integrate."""
    angle, speed = x[:, 0], x[:, 1]
    torque = 20 * np.tanh(-(kp * angle + kd * speed) / 20)
    return np.stack([speed, torque + 2 * np.sin(angle) - 0.5 * speed - 0.01 * speed**3], axis=1)


def simulate(starts: np.ndarray, times: np.ndarray, kp: float = 12, kd: float = 2.5) -> np.ndarray:
    """Whole runs, by a method that also copes with stiff dynamics: try `--param kd=1e5`."""

    def slope(_t: float, state: np.ndarray) -> np.ndarray:
        return field(state[None], kp, kd)[0]

    runs = np.full((len(starts), len(times), 2), np.nan)
    for run, start in zip(runs, starts, strict=True):
        solution = solve_ivp(slope, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-12)
        run[: len(solution.t)] = np.transpose(solution.y)  # a run that fails stays NaN from there on
    return runs


field.states = simulate.states = ("angle", "speed")


def serve(requests: str, log: str) -> None:
    """What a rig's script does: make the requested runs and log them."""
    runs = []
    for number, row in enumerate(pl.read_parquet(requests).iter_rows(named=True)):
        times = np.arange(0, row["duration"] + row["sample_time"], row["sample_time"])
        angle, speed = simulate(np.array([[row["angle"], row["speed"]]]), times)[0].T
        runs.append(pl.DataFrame({"rollout": number, "t": times, "angle": angle, "speed": speed}))
    pl.concat(runs).write_parquet(log)


if __name__ == "__main__":
    serve(*sys.argv[1:])
