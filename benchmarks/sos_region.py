"""The sum-of-squares baseline for a region: the largest level of a given quadratic V on which it falls.

Sums of squares need polynomials, so the dynamics are replaced by their Taylor polynomial, and the result
holds for that. The level ρ is the largest for which |x|⁴ (V − ρ) + λ (V′ + 2αV) is a sum of squares, for some
polynomial λ: then V′ + 2αV has no zero with 0 < V < ρ (Shen and Tedrake, CDC 2020).
"""

from __future__ import annotations

import time

import cvxpy as cp
import numpy as np
import sympy

from benchmarks.isolation import Record
from benchmarks.polynomials import Polynomials
from benchmarks.sos import solved
from benchmarks.systems import SYSTEMS

TAYLOR_DEGREE = 3
_SAMPLES = 2**18


def _taylor_field(system: str, weights: np.ndarray) -> list[sympy.Expr]:
    """In the coordinates W x, where V = |x|² and the program is well scaled."""
    equations, t = SYSTEMS[system], sympy.Symbol("t")
    x = sympy.Matrix(sympy.symbols(equations.states))
    along = sympy.Matrix([sympy.sympify(f) for f in equations.dynamics]).xreplace({s: t * s for s in x})
    terms = (along.diff(t, k).subs(t, 0) / sympy.factorial(k) for k in range(1, TAYLOR_DEGREE + 1))
    field = sum(terms, 0 * x).xreplace(dict(zip(x, sympy.Matrix(np.linalg.inv(weights)) @ x, strict=True)))
    return list(sympy.Matrix(weights) @ field)


def largest_level(system: str, weights: list[list[float]], alpha: float, radius: list[float]) -> Record:
    """The level as a radius in ‖weights · x‖, and the share of the box ±radius within it."""
    began, names, matrix = time.perf_counter(), SYSTEMS[system].states, np.array(weights)
    ring = Polynomials(names, TAYLOR_DEGREE + 3)
    v = ring.parse("+".join(f"{x}**2" for x in names))
    field = [ring.parse(str(f)) for f in _taylor_field(system, matrix)]
    change = sum(ring.times(f) @ ring.derivative(k) for k, f in enumerate(field)) @ v + 2 * alpha * v
    level, multiplier = cp.Variable(), ring.unknown(0, 2)
    fourth = ring.times(v) @ v
    certificate = (
        ring.times(v) @ fourth - level * fourth + ring.times(change / np.abs(change).max()) @ multiplier
    )
    found = solved(cp.Problem(cp.Maximize(level), [certificate == ring.squares(2, TAYLOR_DEGREE + 3)]))
    seconds = round(time.perf_counter() - began, 3)
    if not found:
        return {"radius": None, "coverage": None, "seconds": seconds}
    reach = float(np.sqrt(max(level.value, 0)))
    points = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, len(names))) * radius
    share = float((np.linalg.norm(points @ matrix.T, axis=1) <= reach).mean())
    return {"radius": reach, "coverage": share, "seconds": seconds}
