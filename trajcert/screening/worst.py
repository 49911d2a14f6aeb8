"""A search for the start whose run does worst. Its runs are not independent, and never count in the share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trajcert.core.arrays import Array
from trajcert.screening.criterion import Trial
from trajcert.screening.question import Question

_STREAM = 2
GENERATION = 40  # runs made together, so that a cluster or a batched simulator is kept busy
_PARENTS = 5
_SPARES = 8  # candidates drawn for each start wanted, since many repeat a corner that was tried
_FINEST, _COARSEST = 0.02, 1.0  # of a random step, in half-widths


class WorstStart:
    """Proposes starts from the trials so far, in unit coordinates in which the box is ±1."""

    def __init__(self, question: Question) -> None:
        self._question, self._rng = question, np.random.default_rng([question.seed, _STREAM])
        self._scale = np.where(question.half_width > 0, question.half_width, np.inf)

    def propose(self, trials: Sequence[Trial], count: int) -> Array:
        """Up to `count` starts that have not been tried."""
        question = self._question
        unit = (np.array([trial.start for trial in trials]) - question.center) / self._scale
        parents = unit[np.argsort([-trial.severity for trial in trials], kind="stable")[:_PARENTS]]
        corners = np.r_[np.sign(parents), self._steepest(unit, trials)[: count // 2]]
        candidates = np.r_[corners, self._mutants(parents, _SPARES * count)].clip(-1, 1)
        tried = {trial.start.tobytes() for trial in trials}
        fresh = {start.tobytes(): start for start in question.center + question.half_width * candidates}
        return np.array([start for key, start in fresh.items() if key not in tried][:count])

    def _steepest(self, unit: Array, trials: Sequence[Trial]) -> Array:
        """The corners from which each state would be furthest from rest at the deadline, were it linear.

        Random steps alone would need many runs to find one corner among 2ᵈ.
        """
        late = np.array([trial.late for trial in trials]) / self._question.band
        near = np.array([trial.status != "broke_off" for trial in trials])
        if not near.any():
            return unit[:0]
        # Runs that escape would drown the others.
        late = late[near] / np.maximum(1, np.abs(late[near]).max(axis=1, keepdims=True))
        slopes = np.linalg.lstsq(np.c_[np.ones(len(late)), unit[near]], late)[0][1:].T
        corners = np.sign(slopes[np.argsort(-np.abs(slopes).sum(axis=1), kind="stable")])
        return np.stack([corners, -corners], axis=1).reshape(-1, unit.shape[1])

    def _mutants(self, parents: Array, count: int) -> Array:
        """Half take a random step; the others mirror a coordinate or two, to reach a neighbouring corner."""
        rng, shape = self._rng, (count, parents.shape[1])
        chosen = parents[(len(parents) * rng.random(count) ** 2).astype(int)]  # the worst most often
        step = _FINEST * (_COARSEST / _FINEST) ** rng.random((count, 1)) * rng.normal(size=shape)
        mirrored = np.where(rng.random(shape) < 1.5 / shape[1], -chosen, chosen)
        return np.where(rng.random((count, 1)) < 0.5, chosen + step, mirrored)
