"""One measured run on its way to rest, and how it ends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.measured.signals import TAIL, least_swing, period_of, remaining, tail_of

# rest: nothing changes any more, though the signal may ripple or stand off its target. moving: the run was
# cut short on its way. drifting: it is leaving its target. astray: it ends further off than it began.
Ending = Literal["rest", "moving", "drifting", "astray"]

# A tail that moves by less than this share of the run's first error is at rest.
_STILL = 0.02
# A run can be astray only this far out, as a share of the largest start: a tiny step drowns in ripple.
_FAR = 0.25
# The signal at rest is taken to stay within this many standard deviations of its tail, or this many times
# the furthest that was seen.
_DEVIATIONS, _FURTHEST = 5.0, 1.2
# A vibration that is too fast for the sampling passes for noise. It is at most this many deviations high.
_HIDDEN_IN_NOISE = 2.5
# A run swells if its last 40%, in four parts, spans this factor more in each than in the one before, and this
# factor more in all. Random wander seldom does both.
_LAST_PARTS, _SWELL, _SWELL_IN_ALL = np.linspace(0.6, 1, 5), 1.2, 2.5
# A tail ramps if it moves by this share of the step, and at this share of its earlier speed or more.
_RAMP, _STEADY = 0.005, 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """Arrays have a column per signal. The first signal decides how the run ends."""

    name: str
    began: float  # on the log's clock
    t: Array  # seconds since then
    y: Array  # without the noise between neighbouring samples
    first: Array  # the signals just before the run began
    target: Array
    noise: Array
    quantum: Array  # the sensors' step, where they are coarse
    # For a step, the levels before and after. For a release, the place of rest and the start.
    origin: float
    level: float
    largest: float  # the largest first error among the runs of the same logs
    target_is_own: bool = False  # the target is only where this run ends
    from_rest: bool = True
    # It leaves its start at full speed, in logs whose signal has a speed of its own. A push would make it
    # early, so it is held against a claim from rest but supports none.
    maybe_pushed: bool = False
    may_return: bool = False  # another run was as far out at this time, and came to rest

    @property
    def size(self) -> float:
        return self.level - self.origin

    @property
    def surely_from_rest(self) -> bool:
        return self.from_rest and not self.maybe_pushed

    @cached_property
    def error(self) -> Array:
        return np.asarray(self.y - self.target)

    @property
    def span(self) -> float:
        """The first error."""
        return float(abs(self.first[0] - self.target[0]))

    @property
    def least(self) -> float:
        return float(least_swing(self.noise, self.quantum)[0])

    @cached_property
    def period(self) -> float | None:
        return period_of(self.t, self.y[:, 0], self.least)

    @cached_property
    def tail(self) -> Array:
        return self.error[tail_of(self.t)]

    @cached_property
    def drift(self) -> Array:
        """How far each signal moves across the tail, from the means of its halves."""
        early, late = np.array_split(self.tail, 2)
        return np.asarray(2 * (late.mean(axis=0) - early.mean(axis=0)))

    @property
    def offset(self) -> Array:
        return np.asarray(self.tail.mean(axis=0))

    @cached_property
    def unrest(self) -> float:
        """How far the first signal still creeps or swings down in the tail; 0 if it only wanders."""
        tail, drift = self.tail[:, 0], float(self.drift[0])
        scatter = float(np.std(tail - drift * np.linspace(0, 1, len(tail))))
        if abs(drift) > 3 * scatter + self.quantum[0]:
            return abs(drift)
        early, late = np.array_split(tail, 2)
        fading = np.ptp(self._middle) > 1.3 * np.ptp(tail) and np.ptp(early) > 1.15 * np.ptp(late)
        return float(np.ptp(tail)) / 2 if fading and np.ptp(tail) > self.least else 0.0

    @cached_property
    def swells(self) -> bool:
        """Whether the motion grows to the end, however small it still is."""
        rows = np.searchsorted(self.t, _LAST_PARTS[:-1] * self.t[-1])
        spans = np.array([np.ptp(part) if len(part) else 0 for part in np.split(self.y[:, 0], rows)[1:]])
        steadily = (spans[1:] > _SWELL * spans[:-1]).all()
        return bool(steadily and spans[-1] > max(_SWELL_IN_ALL * spans[0], 2 * self.least))

    @cached_property
    def ramps(self) -> bool:
        """Whether the tail creeps on without slowing down, and not towards a known target."""
        drift, halves = float(self.drift[0]), np.array_split(self._middle, 2)
        if self.unrest != abs(drift) or abs(drift) <= _RAMP * self.largest or not len(halves[1]):
            return False
        earlier = 2 * float(halves[1].mean() - halves[0].mean())
        steady = _STEADY <= earlier / drift <= 1 / _STEADY
        return steady and bool(self.target_is_own or drift * self.offset[0] > 0)

    def rests_outside(self, band: Array) -> bool:
        return self.ending == "rest" and bool((np.abs(self.tail) > band).any())

    def left_at_least(self) -> Array:
        """(samples, signals): the largest error from each sample on is at least this, whatever the target."""
        return np.asarray(remaining(self.y) + remaining(-self.y)) / 2

    @property
    def _middle(self) -> Array:
        """The first signal's error over the stretch before the tail."""
        rows = slice(int(np.searchsorted(self.t, (1 - 2 * TAIL) * self.t[-1])), tail_of(self.t).start + 1)
        return self.error[min(rows.start, rows.stop - 1) : rows.stop, 0]

    @cached_property
    def ending(self) -> Ending:
        last = float(np.abs(self.tail[:, 0]).max())
        beyond = last > max(1.1 * self.span + self.least, _FAR * self.largest)
        if beyond and last > 0.8 * np.abs(self._middle).max():
            return "moving" if self.may_return else "astray"
        if self.swells:
            return "drifting"
        if self.unrest <= _STILL * max(self.span, self.largest / 2):
            return "drifting" if self.ramps else "rest"
        leaving = self.drift[0] * self.offset[0] > 0 and last >= np.abs(self._middle).max()
        return "drifting" if leaving and not self.target_is_own else "moving"

    @cached_property
    def bias(self) -> Array:
        """How far the true place of rest may lie from a target that was read off this run's own tail."""
        return np.abs(self.drift) * self.target_is_own

    def wander(self, runs: int) -> Array:
        """How far each signal is taken to stray from its target at rest, judging by one of so many `runs`.

        Friction leaves every run somewhere else, so the fewer the runs, the more an offset counts.
        """
        offset = np.abs(self.offset) * (1 + 1 / np.sqrt(max(runs, 1)))
        seen = np.maximum(
            offset + _DEVIATIONS * self.tail.std(axis=0), _FURTHEST * np.abs(self.tail).max(axis=0)
        )
        unseen = _HIDDEN_IN_NOISE * self.noise + self.quantum / 2
        return np.asarray(
            np.maximum(seen + self.bias + np.abs(self.drift) * (self.ending == "drifting"), unseen)
        )
