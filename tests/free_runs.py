"""Logs of free runs of a system that is given as a function of rows of states."""

import numpy as np
import polars as pl

DT = 0.05


def simulate(field, starts, duration):
    """States (runs, samples, states), by the classical Runge-Kutta method."""
    samples = [x := np.asarray(starts, float)]
    for _ in range(round(duration / DT)):
        a = field(x)
        b = field(x + DT / 2 * a)
        c = field(x + DT / 2 * b)
        samples.append(x := x + DT / 6 * (a + 2 * b + 2 * c + field(x + DT * c)))
    return np.stack(samples, axis=1)


def log_of(states, names="xv"):
    run, step = np.indices(states.shape[:2]).reshape(2, -1)
    signals = dict(zip(names, states.reshape(len(run), -1).T, strict=True))
    return pl.DataFrame({"rollout": run, "t": step * DT} | signals)
