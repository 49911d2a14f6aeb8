"""Dry friction: a step in a velocity's own law, against the motion, where that velocity passes through 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array, Columns
from trajcert.evidence.estimated.ridge import fit_ridge
from trajcert.evidence.estimated.weak_form import Windows
from trajcert.proof.track import Track

# A step counts from this many standard errors on. Overlapping windows make those look smaller than they are.
_SIGNIFICANT = 8.0
# The band is widened until the force outside it has reached this share of its full size.
_FULL = 0.9
_NARROWEST_BAND = 1e-3  # as a share of the box's half-width
_LEAST_WINDOWS = 30  # on either side
# At rest friction may hold up to this many times its sliding force. More is a fault of that run.
MOST_STICTION = 2.5


@dataclass
class Friction(Columns):
    """One row per state that rubs. The force is constant while that state is beyond `band` from `still`."""

    state: Array
    still: Array  # the state's own 0, in unit coordinates
    band: Array

    @staticmethod
    def none() -> Friction:
        return Friction(np.zeros(0, int), np.zeros(0), np.zeros(0))

    def direction(self, z: Array, error: Array) -> Array:
        """Per row of `z` and state that rubs: ±1 where it surely slides, 0 where it may be in the band."""
        speed = z[..., self.state] - self.still
        return np.asarray(np.sign(speed) * (np.abs(speed) > self.band + error[..., self.state]))

    def sliding(self, track: Track, windows: Windows) -> Array:
        """(windows, rows): the direction where it is the same throughout a window, and else 0."""
        direction = self.direction(track.z[windows.nodes], track.error[windows.nodes])
        return np.asarray(direction[:, 0] * (direction == direction[:, :1]).all(axis=1))


@dataclass(frozen=True)
class FrictionSearch:
    """Regressions for one state. Their rows are the windows, already multiplied by `weight`."""

    track: Track
    windows: Windows
    state: int
    weight: Array
    target: Array

    def find(self, still: float, widest: float, fine: Array, smooth: Callable[[], Array]) -> Friction:
        """`fine` is the design of the best smooth law, which must not explain the step away.

        `smooth` gives that of a broad one, which is too stiff to stand in for any part of the step.
        """
        band = max(float(np.median(self.track.error[:, self.state])), _NARROWEST_BAND)
        force, error = self._force(still, band, fine)
        if not force > _SIGNIFICANT * error:
            return Friction.none()
        broad = smooth()
        force = self._force(still, band, broad)[0]
        while band <= widest:
            further, error = self._force(still, 3 * band, broad)
            if not force < _FULL * further - 2 * error:
                return self._rubbing(still, band) if force > 0 else Friction.none()
            band *= 2
            force = self._force(still, band, broad)[0]
        return Friction.none()

    def _rubbing(self, still: float, band: float) -> Friction:
        return Friction(np.array([self.state]), np.array([still]), np.array([band]))

    def _force(self, still: float, band: float, design: Array) -> tuple[float, float]:
        """The step's half-height against the motion, and its standard error, from windows that slide."""
        direction = self._rubbing(still, band).sliding(self.track, self.windows)[:, 0]
        if min(np.count_nonzero(direction > 0), np.count_nonzero(direction < 0)) < _LEAST_WINDOWS:
            return 0.0, np.inf
        rows, free = direction != 0, self.track.z.shape[1] + 2
        ridge = fit_ridge(np.c_[-direction * self.weight, design][rows], self.target[rows], free, np.inf, 1.0)
        return float(ridge.coefficients()[0]), float(
            np.sqrt(ridge.variance) * np.linalg.norm(ridge.root()[0])
        )
