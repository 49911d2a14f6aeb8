"""Runs of the equations, by SciPy. A batch of runs is one system, whose Jacobian is banded."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import LSODA, RK45

from trajcert.audit.attack.formulas import evaluator
from trajcert.audit.attack.promises import Promises, Run
from trajcert.core.arrays import Array
from trajcert.core.equations import Equations

# The solver's tolerance for a batch, and for a single run that is to confirm a breach.
_ROUGH, _CAREFUL = 1e-7, 1e-11
# A run is looked at this many times at even intervals, and as often again at intervals that start short.
_LOOKS = 300
# A sampled loop is looked at this many times per period.
_LOOKS_PER_PERIOD = 4
# A run stops at this many times the envelope's height, so that it cannot blow up and stall the others.
_FAR = 2
# An explicit method starts afresh at little cost, and serves a sampled loop until a period takes more steps.
_MOST_EXPLICIT_STEPS = 40


class Integrator:
    """One batch may evaluate the equations `evaluations` times. Runs that need more end early."""

    def __init__(self, equations: Equations, promises: Promises, evaluations: int) -> None:
        self.equations, self.promises, self.evaluations = equations, promises, evaluations
        self.states, self.rest = len(equations.states), promises.certificate.equilibrium
        self.dynamics = evaluator(equations.dynamics, self.states + len(equations.held))
        self.law = evaluator(equations.held, self.states)
        # The solver's unknowns are distances from rest, in units of the precision.
        self.unit = promises.reach * promises.precision
        self._left, self._deadline, self._far, self._tolerance = 0, math.inf, math.inf, _ROUGH

    def runs(self, starts: Array, duration: float, deadline: float) -> list[Run]:
        return self._runs(starts, duration, deadline, _ROUGH)

    def again(self, run: Run, until: float) -> Run:
        """More carefully, and alone. The run itself if that fails."""
        (careful,) = self._runs(run.x[:1], run.t[-1], math.inf, _CAREFUL, looks=run.t[run.t <= until])
        return careful if careful.t[-1] >= until else run

    def _runs(
        self, starts: Array, duration: float, deadline: float, tolerance: float, looks: Array | None = None
    ) -> list[Run]:
        promises, y = self.promises, (starts - self.rest) / self.unit
        self._left = self.evaluations * (1 if looks is None else 4)
        self._deadline, self._tolerance = deadline, tolerance
        self._far = _FAR * max(1, promises.overshoot * promises.size(starts).max() / promises.precision)
        t = self._looks(duration) if looks is None else looks
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if self.equations.period is None:
                seen = self._flow(y, t, self.dynamics, stiff=True)
            else:
                seen = self._iterate(y, t) if self.equations.is_map else self._sample(y, t)
        x = np.concatenate([starts[None], self.rest + self.unit * np.reshape(seen, (-1, *y.shape))])
        error = 8 * np.spacing(np.abs(x))
        error[0] = 0
        return [Run(t[: len(x)], x[:, k], error[:, k], np.zeros(1, int)) for k in range(len(starts))]

    def _looks(self, duration: float) -> Array:
        if (period := self.equations.period) is None:
            early = np.geomspace(duration / _LOOKS**2, duration, _LOOKS)
            return np.unique(np.r_[np.linspace(0, duration, _LOOKS), early, self.promises.time])
        looks = 1 if self.equations.is_map else _LOOKS_PER_PERIOD
        periods = min(math.ceil(duration / period), self.evaluations)
        return np.arange(periods * looks + 1) / looks * period

    @property
    def _spent(self) -> bool:
        return self._left <= 0 or time.monotonic() > self._deadline

    def _state(self, y: Array) -> Array:
        """(states, runs), from the solver's unknowns."""
        return np.asarray((self.rest + self.unit * y.reshape(-1, self.states)).T)

    def _iterate(self, y: Array, t: Array) -> list[Array]:
        """Where a map is undefined, the run counts as having left."""
        seen: list[Array] = []
        while len(seen) < len(t) - 1 and not self._spent:
            y = (self.dynamics(self._state(y)).T - self.rest) / self.unit
            seen.append(y := np.fmax(np.fmin(y, self._far), -self._far))
        return seen

    def _sample(self, y: Array, t: Array) -> list[Array]:
        seen: list[Array] = []
        stiff = False
        for first in range(0, len(t) - 1, _LOOKS_PER_PERIOD):
            field = partial(self._with_input, self.law(self._state(y)))
            looks = t[first : first + _LOOKS_PER_PERIOD + 1]
            part = [] if stiff else self._flow(y, looks, field, stiff=False)
            if stiff := len(part) < _LOOKS_PER_PERIOD:
                part = self._flow(y, looks, field, stiff=True)
            seen += part
            if len(part) < _LOOKS_PER_PERIOD:
                break
            y = part[-1]
        return seen

    def _with_input(self, held: Array, x: Array) -> Array:
        return self.dynamics(np.concatenate([x, held]))

    def _flow(self, y: Array, t: Array, field: Callable[[Array], Array], stiff: bool) -> list[Array]:
        """The unknowns at each time but the first, as far as the solver gets."""

        def velocity(_: float, y: Array) -> Array:
            self._left -= 1
            rates = field(self._state(y)).T / self.unit
            if not (np.isfinite(rates.sum()) and np.abs(y).max() < self._far):
                # A run rests where it has left, or where the equations are undefined, and so fails to settle.
                going = np.isfinite(rates) & (np.abs(y) < self._far).reshape(rates.shape)
                rates = np.where(going.all(axis=1, keepdims=True), rates, 0)
            return np.asarray(rates.ravel())

        if len(t) < 2:
            return []
        # No step can resolve a state more finely than it is stored.
        floor = np.resize(100 * np.spacing(np.abs(self.rest)) / self.unit, y.size)
        options = {"rtol": self._tolerance, "atol": self._tolerance + floor}
        if stiff:
            band = self.states - 1
            solver = LSODA(velocity, t[0], y.ravel(), t[-1], lband=band, uband=band, **options)
        else:
            solver = RK45(velocity, t[0], y.ravel(), t[-1], first_step=t[-1] - t[0], **options)
        seen: list[Array] = []
        for _ in range(self._left if stiff else _MOST_EXPLICIT_STEPS):
            if solver.status != "running" or self._spent:
                break
            solver.step()
            due = t[1 + len(seen) : np.searchsorted(t, solver.t, side="right")]
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                break
            if len(due):
                seen += list(solver.dense_output()(due).T)
        return seen
