"""The search, for balls around logged runs."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.witnesses import LoggedEvidence
from trajcert.search.adaptive import Search

# Splitting must be able to shrink a ball by this share of the distance to its witness.
_LEAST_GAIN = 0.1


class LoggedBallSearch(Search):
    """A ball spans the distance to its witness however small the cell: only a closer run helps there."""

    evidence: LoggedEvidence

    def _splittable(self) -> Array:
        cells, witness, norm = self.cover.cells, self.cover.returns.witness, self.problem.norm
        distance = np.where(witness >= 0, norm(cells.center - self.evidence.witnesses.track.z[witness]), 0)
        return np.asarray(super()._splittable() & (norm.radius(cells.half) > _LEAST_GAIN * distance))
