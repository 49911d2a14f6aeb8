"""The search from equations of four states or more: a large ball first, then cells that split where f bends.

Tiling by distance from the equilibrium would cost a power of the number of states even for a linear system.
Here the box starts as one cell, and a cell need only serve its points outside the ball.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.settings import Settings
from trajcert.evidence.interval.bending import local_stretch
from trajcert.evidence.interval.evidence import EquationEvidence
from trajcert.search.adaptive import AdaptiveSearch
from trajcert.search.large_ball import BallGrowth, box_points, modest_rate
from trajcert.search.strategy import SUSPECTS, Outcome

# Runs from so many corners, and as many other points, show early whether the whole box can be certified.
_SURVEY = 128
# They start this share of the way out, so that they lie in the box after rounding.
_JUST_INSIDE = 1 - 1e-6
# Cells stay coarse, so they need this many times more room below the slowest probe's rate than a tiling.
_COARSENESS = 3
# While the whole box is in reach, a cell's overshoot may be this many times that of those runs.
# With no ball, cells that touch the eps-ball need more.
_LOOSEST = (4.0, 16.0)
# Entries of the matrices of a batch that is large enough to hide the interpreter.
_FULL_BATCH_ELEMENTS = 30_000
# Boxes of the ball's proof per run of the search: while the cells have not raised the coverage by this
# factor, and after that.
_BALL_EFFORT, _MOSTLY = (0.4, 0.04), 1.05


class ManyStateSearch(AdaptiveSearch):
    def __init__(self, evidence: EquationEvidence, whole: bool, settings: Settings, aim: float) -> None:
        """`aim` is the rate to try first, if none is asked for."""
        problem, self.motion, self.seed = evidence.problem, evidence.motion, settings.seed
        super().__init__(
            problem,
            evidence.tubes,
            whole,
            settings.gap,
            evidence.clock,
            evidence.rollouts_left,
            evidence.ball,
        )
        self.rate_gap, self.full_batch = (
            min(_COARSENESS * self.gap, 0.9),
            _FULL_BATCH_ELEMENTS // problem.dimension**2,
        )
        self.closed.lower_rate(aim)
        self.growth, self.rollouts = BallGrowth(evidence, self.closed, self.seed), evidence.rollouts
        self.blame = evidence.tubes.blame
        self.stretch: Array | None = None  # of the cells that are being halved
        self.failures, self.charged = np.empty((0, problem.dimension)), 0

    def run(self, stop_at_failure: bool = False) -> Outcome:
        return replace(super().run(stop_at_failure), failures=self.failures)

    def _lay_out(self) -> None:
        if self.rounds:
            return
        self.growth.advance()
        if self.whole_wanted and not self.closed.whole:
            self._survey()

    def _survey(self) -> None:
        count = min(_SURVEY, self._within_budget() // 4)
        if not count or self.clock.left <= 0:
            return
        points = _JUST_INSIDE * np.concatenate(
            [box_points(self.problem.frame, count, corners, self.seed) for corners in (True, False)]
        )
        points = points[self.problem.norm(points) > self.closed.inner]
        rates = self._follow_probes(points).rate
        self._learn(rates)
        if self.whole_possible and len(points):
            # A tube that swells and then recovers would pass, and set the overshoot for every start.
            self.closed.most_overshoot = _LOOSEST[self.closed.ball_radius is None] * float(
                self.tubes.probe(
                    points, self.problem.norm(points), self.closed.goal(self.closed.alpha)
                ).overshoot.max()
            )
        failing = np.argsort(rates, kind="stable")[: np.count_nonzero(rates <= self.closed.alpha)]
        self.failures = points[failing[:: 1 + len(failing) // (SUSPECTS // 2)]]

    def _probe(self, rows: Array) -> None:
        """While the whole box is in reach, every cell that fails is split whatever its probe does."""
        if self.whole_possible:
            failed = rows[~self.closed.decays[rows]]
            self.hints.promising[failed] = True
            rows = np.r_[rows[self.closed.decays[rows]], failed[:: 1 + len(failed) // _SURVEY]]
        super()._probe(rows)

    def _halve(self, rows: Array, times: int) -> None:
        # A region ends where runs part ways, and the equilibrium says nothing of the direction in which they
        # do.
        center = self.closed.cells.center[rows]
        self.stretch = None if self.whole_possible else local_stretch(self.motion, center)
        super()._halve(rows, times)

    def _side(self, half: Array) -> Array:
        return np.asarray(self.blame(half, self.stretch).argmax(axis=1))

    def _close(self, passes: int) -> None:
        closed = self.closed
        if not self.whole_possible:
            closed.most_overshoot = math.inf
        if self.rounds and not closed.whole:
            # A rate close to the slowest mode's is kept only where it comes at once.
            if math.isfinite(modest := modest_rate(self.motion, self.gap)):
                closed.lower_rate(modest)
            mostly_ball = self.rounds[-1].coverage <= _MOSTLY * closed.ball_coverage
            mostly_ball &= not (self.whole_possible and self.growth.gains_little)
            earned = _BALL_EFFORT[not mostly_ball] * (self.rollouts() - self.charged)
            # A small round takes about as long as a full one.
            self.growth.advance(max(earned, mostly_ball * self.growth.first))
            self.charged = self.rollouts()
        super()._close(passes)
