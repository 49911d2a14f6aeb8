"""The true basin's share of a box, by quasi-Monte Carlo. It shares no code with trajcert."""

from __future__ import annotations

import numpy as np
import sympy
from scipy.stats import qmc

from benchmarks.isolation import Record
from benchmarks.systems import SYSTEMS

_ARRIVED, _ESCAPED, _AT_REST = 0.05, 30.0, 1e-6


def share(system: str, box: list[list[float]], starts: int, dt: float, duration: float) -> Record:
    """Classical Runge–Kutta from Sobol points, each followed until it arrives, escapes or rests elsewhere."""
    equations = SYSTEMS[system]
    rates = sympy.lambdify(sympy.symbols(equations.states), sympy.sympify(list(equations.dynamics)), cse=True)
    x = qmc.scale(qmc.Sobol(len(box), seed=0).random(starts), *np.array(box).T).T
    arrived = 0
    for _ in range(round(duration / dt)):
        k1 = np.array(rates(*x))
        k2 = np.array(rates(*(x + dt / 2 * k1)))
        k3 = np.array(rates(*(x + dt / 2 * k2)))
        k4 = np.array(rates(*(x + dt * k3)))
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        size = np.abs(x).max(axis=0)
        arrived += int((size < _ARRIVED).sum())
        x = x[:, (size >= _ARRIVED) & (size < _ESCAPED) & (np.abs(k1).max(axis=0) > _AT_REST)]
        if not x.size:
            break
    return {"share": arrived / starts, "starts": starts}
