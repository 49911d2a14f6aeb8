"""The sum-of-squares baseline: the best rate of a polynomial Lyapunov function on a box.

It seeks V with a|x|² ≤ V everywhere, V ≤ 1 and V ≤ b|x|² on the box, and V′ ≤ −2αV wherever V ≤ 1.
Then |φ(t, x)| ≤ √(b/a) · exp(−αt) · |x| from all of the box. The last condition has a multiplier s,
and is bilinear in s and V, so s is moved by a linearised step and V is then solved for exactly.
"""

from __future__ import annotations

import math
import time
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.isolation import Record
from benchmarks.polynomials import Polynomials
from benchmarks.systems import SYSTEMS

_FIRST_MULTIPLIERS = (0.1, 0.5, 2.5)
_RATE_TOLERANCE, _LEAST_TRUST = 0.002, 0.02
_SOLVER_TOLERANCES = {"tol_gap_abs": 1e-5, "tol_gap_rel": 1e-5, "tol_feas": 1e-7}
_SAMPLES = 4000


class Candidate(NamedTuple):
    alpha: float
    v: np.ndarray
    s: np.ndarray


def solved(problem: cp.Problem) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an inaccurate solution counts as none
        try:
            problem.solve(solver=cp.CLARABEL, **_SOLVER_TOLERANCES)
        except cp.SolverError:
            return False
    return problem.status == cp.OPTIMAL


class Program:
    """For quadratic dynamics and a V of even `degree`."""

    def __init__(self, system: str, radius: float, degree: int, most_overshoot: float) -> None:
        equations = SYSTEMS[system]
        self.ring = ring = Polynomials(equations.states, degree + 2)
        self.radius, self.degree, self.most_overshoot = radius, degree, most_overshoot
        dynamics = [ring.parse(f) for f in equations.dynamics]
        self.flow = sum(ring.times(f) @ ring.derivative(k) for k, f in enumerate(dynamics))
        self.sides = [ring.times(ring.parse(f"{radius}**2 - {x}**2")) for x in equations.states]
        self.one, self.norm = ring.parse("1"), ring.parse("+".join(f"{x}**2" for x in equations.states))
        linear = [[f @ ring.parse(x) for x in equations.states] for f in dynamics]
        self.ceiling = float(-np.linalg.eigvals(linear).real.max())

    def _on_box(self, least: int) -> cp.Expression:
        """Any polynomial that is shown non-negative on the box."""
        parts = (side @ self.ring.squares(least, self.degree - 2) for side in self.sides)
        return sum(parts, self.ring.squares(least, self.degree))

    def _sandwich(self, v: cp.Expression | np.ndarray, a: cp.Expression, b: cp.Expression) -> list:
        return [v - a * self.norm == self.ring.squares(2, self.degree), b * self.norm - v == self._on_box(2)]

    def _conditions(self, v: cp.Expression, decay: cp.Expression, level: cp.Expression | float) -> list:
        a = cp.Variable(nonneg=True)
        return [
            decay - self.flow @ v == self.ring.squares(2, self.degree + 2),
            level * self.one - v == self._on_box(0),
            *self._sandwich(v, a, self.most_overshoot**2 * a),
        ]

    def best_function(self, s: np.ndarray, low: float, high: float) -> Candidate | None:
        """The best rate between `low` and `high` with this multiplier, by bisection."""
        v, alpha, level = self.ring.unknown(2, self.degree), cp.Parameter(), cp.Variable()
        # Minimising the level that holds the box, rather than fixing it, keeps the trials well posed.
        conditions = self._conditions(v, self.ring.times(s) @ v - s - 2 * alpha * v, level)
        problem, best, tolerance = cp.Problem(cp.Minimize(level), conditions), None, (high - low) / 10
        while high - low > tolerance:
            alpha.value = middle = (low + high) / 2
            if solved(problem) and level.value < 1:
                low, best = middle, Candidate(middle, v.value, s)
            else:
                high = middle
        return best

    def better_multiplier(self, at: Candidate, trust: float) -> tuple[np.ndarray, float] | None:
        """A multiplier near the present one, and the rate that the linearised products promise for it."""
        ring, alpha = self.ring, cp.Variable()
        v, s = ring.unknown(2, self.degree), ring.squares(2, 2)
        product = ring.times(at.s) @ v + ring.times(at.v) @ (s - at.s)
        decay = product - s - 2 * (at.alpha * v + (alpha - at.alpha) * at.v)
        near = [cp.norm(new - old) <= trust * np.linalg.norm(old) for new, old in ((s, at.s), (v, at.v))]
        problem = cp.Problem(cp.Maximize(alpha), self._conditions(v, decay, 1.0) + near)
        solved(problem)  # even a rough answer will do: it only proposes
        return None if alpha.value is None else (s.value, min(float(alpha.value), self.ceiling))

    def overshoot(self, v: np.ndarray) -> float:
        a, b = cp.Variable(), cp.Variable()
        found = solved(cp.Problem(cp.Minimize(b - a), self._sandwich(v, a, b)))
        return min(math.sqrt(b.value / a.value), self.most_overshoot) if found else self.most_overshoot

    def check(self, alpha: float, v: np.ndarray) -> None:
        """The solver works to a tolerance, so try its answer at random points of the box."""
        x = np.random.default_rng(0).uniform(-self.radius, self.radius, (_SAMPLES, len(self.sides)))
        value, change = self.ring.at(v, x), self.ring.at(self.flow @ v, x)
        if not ((value > 0) & (value <= 1) & (change <= (1e-4 - 2 * alpha) * value)).all():
            raise ArithmeticError("The solver's Lyapunov function fails at a sampled point.")


def best_rate(system: str, radius: float, degree: int, most_overshoot: float, time_limit: float) -> Record:
    """Climb until no step promises a better rate. The time limit is checked between steps."""
    began, program = time.perf_counter(), Program(system, radius, degree, most_overshoot)
    best, trust, timed_out = None, 0.5, False
    for factor in _FIRST_MULTIPLIERS:
        # A start at a negative rate proves nothing, but the climb can begin there.
        low = -program.ceiling if best is None else best.alpha
        best = program.best_function(factor * program.norm, low, program.ceiling) or best
    while best and trust > _LEAST_TRUST and not (timed_out := time.perf_counter() - began > time_limit):
        step = program.better_multiplier(best, trust)
        if step and step[1] < best.alpha + _RATE_TOLERANCE:
            break
        found = step and program.best_function(step[0], best.alpha, step[1])
        best, trust = found or best, trust if found else trust / 2
    record: Record = {"verdict": "inconclusive", "alpha": None, "overshoot": None}
    if best and best.alpha > 0:
        program.check(best.alpha, best.v)
        record = {"verdict": "certified", "alpha": best.alpha, "overshoot": program.overshoot(best.v)}
    return record | {
        "degree": degree,
        "seconds": round(time.perf_counter() - began, 3),
        "timed_out": timed_out,
    }
