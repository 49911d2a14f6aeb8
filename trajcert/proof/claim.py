"""What is claimed of every certified start: the decay test, and the envelope that follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from trajcert.core.arrays import Array

# An array or a tensor.
Values = Any


@dataclass(frozen=True)
class Claim:
    """|φ(t, x)| ≤ max(precision, overshoot · exp(−alpha t) · |x|), on the share `coverage` of the box.

    While cells are still being tested, only `alpha` is known.
    """

    alpha: float
    overshoot: float = 1.0
    precision: float = 0.0
    coverage: float = 0.0

    def decays(self, rate: Values) -> Values:
        """Whether a return at `rate` counts. Strictly, so that it shrinks at a rate of 0 too; a NaN fails."""
        return rate > self.alpha

    def level(self, time: Array, size: Array) -> Array:
        """log(exp(alpha · time) · size). A run has decayed where this is below its value at the start."""
        return np.asarray(self.alpha * time + np.log(np.maximum(size, 1e-300)))

    def envelope(self, size: Array, time: Array) -> Array:
        """The largest norm `time` seconds after a start whose norm is `size`."""
        return np.maximum(self.precision, self.overshoot * np.exp(-self.alpha * time) * size)

    def time_to(self, size: Array, within: float) -> Array:
        """When the envelope of a start whose norm is `size` is down to `within`; infinite if it never is."""
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.log(self.overshoot * size / within)
            return np.where(within >= self.precision, np.where(excess <= 0, 0, excess / self.alpha), np.inf)
