"""What a certificate promises of a run, and how much of that a run uses up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.smoothing import ON_A_SIDE
from trajcert.core.text import describe

# A run must pass a bound by this share to break it. That is far above the error of a careful run.
TOLERANCE = 1e-6
# This first share of tau is scored apart, since the envelope is tightest there and would hide the rest.
_EARLY = 0.1
# Runs last until the envelope is flat and a further tau, but at most this many tau;
_MOST_TAUS = 4
# and in any case this many times the latest settling time.
_PAST_SETTLING = 1.25


@dataclass(frozen=True)
class Run:
    t: Array  # (samples,) from 0
    x: Array  # (samples, states) finite
    error: Array  # bounds that of `x`, and broadcasts with it
    starts: Array  # the samples that are in the certified set, in order


class Usage(NamedTuple):
    """Per promise, the largest share of its bound that a run uses, and when."""

    shares: Array  # the envelope early and late, then the range and the band of each state
    times: Array

    @property
    def breaks(self) -> bool:
        return not self.shares.max() <= 1 + TOLERANCE


def in_box(certificate: Certificate, x: Array, error: Array) -> Array:
    """The samples that lie in the box, or so near that they may have been made on its side."""
    room = ON_A_SIDE * error
    return np.asarray(((x + room >= certificate.low) & (x - room <= certificate.high)).all(axis=1))


class Promises:
    def __init__(self, certificate: Certificate) -> None:
        c = self.certificate = certificate
        assert c.alpha is not None and c.overshoot and c.precision, "something is certified"  # noqa: PT018
        self.alpha, self.overshoot, self.precision = c.alpha, c.overshoot, c.precision
        self.band, self.time, self.low, self.high = (
            np.array([entry[key] for entry in c.settling or ()], float)
            for key in ("band", "time", "low", "high")
        )
        dual = {1: math.inf, 2: 2, math.inf: 1}[c.p]
        # How far each state can be from rest, per unit of size.
        self.reach = np.linalg.norm(np.linalg.inv(c.weights), dual, axis=1)

    def size(self, x: Array) -> Array:
        c = self.certificate
        return np.asarray(np.linalg.norm((x - c.equilibrium) @ c.weights.T, c.p, axis=-1))

    def horizon(self, largest_start: float) -> float:
        """For how many seconds a run is worth watching."""
        tau, fall = self.certificate.tau, math.log(max(self.overshoot * largest_start / self.precision, 1))
        flat = fall / self.alpha if self.alpha else math.inf
        return max(min(flat + tau, _MOST_TAUS * tau), _PAST_SETTLING * float(self.time.max(initial=0)))

    def usage(self, run: Run) -> Usage:
        """Each figure is the least that the run's error allows."""
        shares = np.c_[self._of_envelope(run), self._of_settling(run)]
        return Usage(shares.max(axis=0), run.t[shares.argmax(axis=0)])

    def _of_envelope(self, run: Run) -> Array:
        c, size = self.certificate, self.size(run.x)
        doubt = np.linalg.norm(run.error @ np.abs(c.weights).T, c.p, axis=-1)
        # Every start so far gives an envelope, and the lowest counts.
        heights = np.full(len(run.t), np.inf)
        with np.errstate(divide="ignore", over="ignore"):
            heights[run.starts] = (np.log(self.overshoot * (size + doubt)) + self.alpha * run.t)[run.starts]
            envelope = np.exp(np.minimum.accumulate(heights) - self.alpha * run.t)
        share, early = (size - doubt) / np.maximum(envelope, self.precision), run.t < _EARLY * c.tau
        return np.c_[share * early, share * ~early]

    def _of_settling(self, run: Run) -> Array:
        """It speaks of starts in the box, and the earliest gives the earliest times."""
        c, error = self.certificate, np.broadcast_to(run.error, run.x.shape)
        shares = np.zeros((len(run.t), 2 * len(self.band)))
        starts = run.starts[in_box(c, run.x[run.starts], error[run.starts])]
        if len(self.band) and len(starts):
            x, error, t = (part[starts[0] :] for part in (run.x, error, run.t))
            beyond = np.maximum(self.low - x, x - self.high) - error
            width = np.maximum(self.high - self.low, self.reach * self.precision * TOLERANCE)
            due = t[:, None] - t[0] >= self.time
            shares[starts[0] :] = np.c_[
                1 + beyond / width, due * (np.abs(x - c.equilibrium) - error) / self.band
            ]
        return shares

    def breach(self, usage: Usage) -> str:
        """How a run breaks the claim, as the end of a sentence about it."""
        k, states = int(usage.shares.argmax()), self.certificate.states
        share, when = usage.shares[k], f"at {usage.times[k]:.6g} s"
        if k < 2:
            excess = f"{100 * (share - 1):.3g}%" if share < 2 else f"a factor of {share:.3g}"
            return f"is above the envelope {when}, by {excess}"
        is_band, state = divmod(k - 2, len(states))
        if is_band:
            band, time = self.band[state], self.time[state]
            return (
                f"has {states[state]} outside its band of ±{band:.6g} {when}, though due in it after "
                f"{time:.6g} s"
            )
        return f"has {states[state]} outside its range [{self.low[state]:.6g}, {self.high[state]:.6g}] {when}"

    def start_of(self, run: Run) -> str:
        return describe(self.certificate.states, run.x[0])
