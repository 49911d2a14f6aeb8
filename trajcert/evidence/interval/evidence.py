"""What equations offer a search beyond tubes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from trajcert.core.problem import Problem
from trajcert.evidence.base import SimulatedEvidence
from trajcert.evidence.interval.ball import FallingBall
from trajcert.evidence.interval.motion import Motion
from trajcert.evidence.interval.tubes import IntervalTubes


@dataclass(frozen=True, kw_only=True)
class EquationEvidence(SimulatedEvidence):
    tubes: IntervalTubes
    motion: Motion
    ball: FallingBall
    posed_as: Callable[[Problem], EquationEvidence]  # the same equations and box, in another norm
