"""Where the rig may be asked to start a run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import SLIVER, Frame

# Runs that are to surround the box start this share of its half-width outside it, so that a rig which
# misses the start a little still gets there.
MARGIN = 0.05


@dataclass(frozen=True, eq=False)
class Allowed:
    """A box of starts, in unit coordinates."""

    low: Array
    high: Array
    sides: Array  # (2, states): the same in the state's own

    @staticmethod
    def of(frame: Frame, can_start: tuple[tuple[float, float], ...] | None, at_rest: Array) -> Allowed:
        """`at_rest` (2, states) marks the low and high sides of the box on which the equilibrium lies."""
        margins = np.outer([-MARGIN, MARGIN], frame.scale) * ~at_rest
        sides = frame.sides + margins if can_start is None else np.array(can_start).T
        low, high = frame.unit(sides)
        return Allowed(low, high, sides)

    def holds(self, z: Array) -> Array:
        return np.asarray(np.abs(self.nearest(z) - z).max(axis=1) <= 2 * SLIVER)

    def nearest(self, z: Array) -> Array:
        return np.asarray(z.clip(self.low, self.high))

    def corners(self, signs: Array) -> Array:
        return np.where(signs > 0, self.high, self.low)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Starts spread over the inside and, more densely, the sides."""
        share = rng.uniform(-0.2, 1.2, (count, len(self.low))).clip(0, 1)
        return np.unique(self.low + share * (self.high - self.low), axis=0)
