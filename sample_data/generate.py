"""Write the sample logs: `python sample_data/generate.py [FOLDER]`. README.md here describes them."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from scipy.integrate import solve_ivp
from scipy.stats import qmc

Field = Callable[[float, np.ndarray], list[float]]

SAMPLE_TIME = 0.02
NOISE = 0.0005  # standard deviation, as a share of the range of the starts


def servo(_t: float, state: np.ndarray) -> list[float]:
    """An arm under PD control, with gravity, an amplifier that saturates softly, and drag."""
    angle, speed = state
    torque = 20 * np.tanh(-(12 * angle + 2.5 * speed) / 20)
    return [speed, torque + 2 * np.sin(angle) - 0.5 * speed - 0.01 * speed**3]


def generator(_t: float, state: np.ndarray) -> list[float]:
    """A generator on a stiff grid, which slips a pole if it swings too far from its load angle of 0.6."""
    angle, slip = state
    return [slip, 12 * (np.sin(0.6) - np.sin(angle)) - 2.5 * slip]


def record(
    field: Field, sides: dict[str, tuple[float, float]], runs: int, seconds: float, seed: int
) -> pl.DataFrame:
    """Noisy runs from starts spread over `sides`. Like a rig, it stops a run that strays far outside."""
    rng = np.random.default_rng(seed)
    low, high = np.array(list(sides.values())).T
    times = SAMPLE_TIME * np.arange(round(seconds / SAMPLE_TIME) + 1)
    logs = []
    for run, start in enumerate(qmc.scale(qmc.Halton(len(sides), seed=rng).random(runs), low, high)):
        x = solve_ivp(field, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T
        x = x[np.logical_and.accumulate((np.abs(x - (low + high) / 2) < high - low).all(axis=1))]
        x += NOISE * (high - low) * rng.standard_normal(x.shape)
        states = dict(zip(sides, x.T.astype(np.float32), strict=True))
        logs.append(pl.DataFrame({"rollout": np.full(len(x), run), "t": times[: len(x)], **states}))
    return pl.concat(logs)


def step_test(levels: list[float], hold: float, seed: int) -> pl.DataFrame:
    """A motor's speed under PI control, with a limit on the voltage and an encoder that reads to 0.5 rpm."""

    def motor(_t: float, state: np.ndarray, setpoint: float) -> list[float]:
        torque, speed, integral = state
        volts = np.clip(0.02 * (setpoint - speed) + 0.09 * integral, 0, 24)
        return [(volts - torque) / 0.08, (60 * torque - speed - 0.0002 * speed**2) / 0.6, setpoint - speed]

    times, speeds = SAMPLE_TIME * np.arange(round(hold / SAMPLE_TIME) + 1), []
    state = solve_ivp(motor, (0, 20), [0, 0, 0], args=(levels[0],), rtol=1e-9).y[:, -1]
    for level in levels:
        x = solve_ivp(motor, (0, hold), state, "DOP853", times, args=(level,), rtol=1e-10, atol=1e-10).y
        state, speeds = x[:, -1], [*speeds, *x[1, :-1]]
    noisy = speeds + 1.5 * np.random.default_rng(seed).standard_normal(len(speeds))
    columns = {
        "time [s]": SAMPLE_TIME * np.arange(len(speeds)),
        "setpoint [rpm]": np.repeat(levels, len(times) - 1),
        "speed [rpm]": np.round(2 * noisy) / 2,
    }
    return pl.DataFrame(columns)


def ring_down(seed: int) -> pl.DataFrame:
    """The tip of a beam with air drag, held at 12 mm for a second and let go."""

    def beam(_t: float, state: np.ndarray) -> list[float]:
        return [state[1], -60 * state[0] - 0.3 * state[1] - 0.004 * state[1] * abs(state[1])]

    times = SAMPLE_TIME * np.arange(1250)
    tip = np.r_[np.full(50, 12), solve_ivp(beam, (0, 25), [12, 0], "DOP853", times, rtol=1e-10).y[0]]
    tip += 0.02 * np.random.default_rng(seed).standard_normal(len(tip))
    return pl.DataFrame({"time [s]": SAMPLE_TIME * np.arange(len(tip)), "tip [mm]": tip})


def write_samples(folder: Path) -> None:
    arm = {"angle": (-1.25, 1.25), "speed": (-3.75, 3.75)}
    logs = {
        "servo": record(servo, arm, runs=150, seconds=4, seed=1),
        "servo_sparse": record(servo, arm, runs=6, seconds=4, seed=2),
        "servo_position": record(servo, arm, runs=150, seconds=4, seed=3).drop("speed"),
        "generator": record(
            generator, {"angle": (-1.8, 3.0), "slip": (-7.2, 7.2)}, runs=150, seconds=5, seed=4
        ),
    }
    for name, log in logs.items():
        log.write_parquet(folder / f"{name}.parquet", compression_level=19)
    steps = step_test([400, 700, 500, 900, 600, 1000, 700, 800, 400], hold=5, seed=5)
    steps.write_csv(folder / "motor_steps.csv", float_precision=2)
    ring_down(seed=6).write_csv(folder / "beam_ring_down.csv", float_precision=3)


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
