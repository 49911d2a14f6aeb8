"""All that the planner knows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import DURATION, Problem
from trajcert.core.settings import Settings
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.estimated.surroundings import SurroundedTubes, Surroundings, sides_at_rest
from trajcert.evidence.witnesses import WitnessedTubes
from trajcert.proof.closed_set import ClosedSet
from trajcert.search.planner.allowed import Allowed
from trajcert.search.planner.history import History
from trajcert.search.planner.requests import Requests

# In a region, a run must promise this share of `gap`, relative to the certified volume.
_LEAST_GAIN = 0.03


@dataclass(frozen=True)
class Situation:
    model: Model
    closed: ClosedSet
    tubes: WitnessedTubes | None  # None where the logs are too few to test any cell
    whole: bool  # the task is the whole box, and not a region
    settings: Settings

    @property
    def problem(self) -> Problem:
        return self.closed.problem

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    @cached_property
    def history(self) -> History:
        return History.of(self.model)

    @cached_property
    def allowed(self) -> Allowed:
        return Allowed.of(self.problem.frame, self.settings.can_start, sides_at_rest(self.problem))

    @cached_property
    def surroundings(self) -> Surroundings | None:
        """None with a given Lipschitz bound, which holds beyond the logs too."""
        if isinstance(self.tubes, SurroundedTubes):
            return self.tubes.surroundings
        return Surroundings.of(self.model, self.problem) if self.settings.lipschitz is None else None

    @property
    def tubes_if_surrounded(self) -> WitnessedTubes | None:
        """They tell the states that lack a witness from those that only lack runs further out."""
        return self.tubes.unconfined if isinstance(self.tubes, SurroundedTubes) else self.tubes

    @property
    def least_gain(self) -> float:
        """The share of the box that a run must promise to add."""
        if self.whole or not self.closed.encloses_ball:
            return 0.0
        return _LEAST_GAIN * self.settings.gap * self.closed.volume

    def requests(self, starts: Array, reasons: list[str]) -> Requests:
        starts = starts.reshape(-1, self.problem.dimension)
        return Requests(
            starts,
            self.problem.frame.state(starts).clip(*self.allowed.sides),
            np.full(len(starts), DURATION * self.problem.tau),
            np.array(reasons, str),
        )
