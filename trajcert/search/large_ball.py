"""Choose the norm for a large ball, and how far to try proving that ball."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.norms import Norm
from trajcert.core.problem import EPS_SHARE, Frame, Problem
from trajcert.core.settings import Settings
from trajcert.evidence.interval.evidence import EquationEvidence
from trajcert.evidence.interval.motion import Motion
from trajcert.proof.closed_set import ClosedSet
from trajcert.search.tuning import sampled_radius, tuned_weights

_STARTS = 1024
# The norm is tuned for a rate this share of the way from the aim to the slowest mode's, which leaves room for
# the intervals: for a region, where every percent of radius counts, and for the whole box.
_HEADROOM = (0.01, 0.1)
# Beyond so many states the cost of the proof limits the ball, not its true size, so each adds this much more.
_CHEAP_STATES, _HEADROOM_PER_STATE = 6, 0.04
# Tuning may take this share of the time.
_TUNING_TIME = 0.3
# Near the slowest mode's rate the ball shrinks to nothing, and cells multiply. So the aim is so many gaps
# below it, but at least this share of it; only where the ball holds the box with this much room is one gap
# tried.
_MODEST_GAPS, _LEAST_SHARE, _ROOMY = 7, 0.25, 0.7
# The proof is taken to these shares of the sampled radius in turn. Each costs more, and adds less.
_STAGES = (0.9, 0.97, 0.992)
# Its first effort, as the entries of its boxes' matrices: a second or two.
_FIRST_ELEMENTS = 1_000_000
# After a failure the stages begin again below it, at most so many times.
_MOST_RETREATS = 4


def box_points(frame: Frame, count: int, corners: bool, seed: int) -> Array:
    share = np.random.default_rng(seed).random((count, len(frame.low)))
    return np.asarray(frame.box[0] + np.ptp(frame.box, axis=0) * (share.round() if corners else share))


def modest_rate(motion: Motion, gap: float) -> float:
    """Infinite where the linearisation does not decay, so that probes must find a rate."""
    slowest = motion.slowest_rate
    return max(1 - _MODEST_GAPS * gap, _LEAST_SHARE) * slowest if slowest > 0 else math.inf


def with_tuned_norm(
    evidence: EquationEvidence, whole: bool, settings: Settings
) -> tuple[EquationEvidence, float]:
    """The evidence in a norm that falls on a large ball, unless one was given; and the rate to aim at."""
    problem, motion, clock = evidence.problem, evidence.motion, evidence.clock
    slowest, until = motion.slowest_rate, clock.elapsed + _TUNING_TIME * clock.left
    hopeful = (1 - 0.9 * settings.gap) * slowest if slowest > 0 else math.inf
    aim = modest_rate(motion, settings.gap) if problem.alpha is None else problem.alpha
    if settings.norm != "auto" or settings.weights is not None or not aim < slowest:
        return evidence, hopeful
    starts = box_points(problem.frame, _STARTS, whole, settings.seed)

    def tuned(rate: float) -> Norm | None:
        clock.report("Shaping the norm", None)
        headroom = _HEADROOM[whole] + _HEADROOM_PER_STATE * max(problem.dimension - _CHEAP_STATES, 0)
        rate += headroom * (slowest - rate)
        try:
            weights = tuned_weights(motion, starts, rate, whole, settings.seed, lambda: clock.elapsed < until)
        except np.linalg.LinAlgError:  # the slowest mode is lost in the rounding of the fastest
            return None
        return Norm(weights, 2.0) if np.isfinite(weights).all() else None

    if (norm := tuned(aim)) is None:
        return evidence, aim
    faster = tuned(hopeful) if problem.alpha is None and norm(starts).max() < _ROOMY else None
    if faster is not None and faster(starts).max() < _ROOMY:
        norm, aim = faster, hopeful
    return evidence.posed_as(_in_norm(problem, norm, settings.eps is not None)), aim


def _in_norm(problem: Problem, shape: Norm, keep_eps: bool) -> Problem:
    """Distances are in the first state's unit. An eps that was asked for reaches no further than before."""
    if keep_eps:
        factor = float(np.linalg.norm(problem.norm.weights @ shape.inverse, 2))
        return replace(problem, norm=Norm(shape.weights * factor, 2.0))
    norm = Norm(shape.weights * shape.reach[0] * problem.frame.scale[0], 2.0)
    return replace(problem, norm=norm, eps=EPS_SHARE / float(norm.reach.max()))


class BallGrowth:
    """Asks the closed set for ever wider balls, with the effort that it is granted."""

    def __init__(self, evidence: EquationEvidence, closed: ClosedSet, seed: int) -> None:
        self.evidence, self.closed, self.seed = evidence, closed, seed
        problem = evidence.problem
        middle, half = problem.frame.box.mean(axis=0), np.ptp(problem.frame.box, axis=0) / 2
        self.enough = float(problem.norm.ceiling(middle, half)) * (1 + 1e-6)  # holds the box
        self.first = self.allowed = _FIRST_ELEMENTS / (2 * problem.dimension + 1) ** 2
        self.alpha, self.retreats = math.inf, 0
        self.radii: list[float] = []

    @property
    def gains_little(self) -> bool:
        """Whether the ball is past its first stage, and the later ones would still not hold the box."""
        return (
            bool(self.radii)
            and _STAGES[0] * self.radii[-1] < self.closed.inner
            and self.radii[-1] < self.enough
        )

    def advance(self, boxes: float = 0.0) -> None:
        ball, clock, closed = self.evidence.ball, self.evidence.clock, self.closed
        self.allowed += boxes
        if closed.alpha < 0.9 * self.alpha:
            self.alpha, self.allowed = closed.alpha, max(self.allowed, ball.tested + self.first)
            self._plan(self._sampled())

        def go_on() -> bool:
            return ball.tested < self.allowed and clock.left > 0

        while self.radii:
            closed.widen_ball(self.radii[0], self.alpha, go_on)
            clock.report("Certifying", closed.coverage)
            if ball.unfinished:
                return
            del self.radii[0]
            if math.isfinite(ball.stuck_at):
                self.retreats += 1
                self._plan(ball.stuck_at if self.retreats <= _MOST_RETREATS else 0.0)

    def _sampled(self) -> float:
        problem, farthest = self.evidence.problem, self.enough / _STAGES[0]
        if problem.norm.p != 2 or self.evidence.clock.left <= 0:
            return farthest
        return sampled_radius(self.evidence.motion, problem.norm, self.alpha, farthest, self.seed)

    def _plan(self, limit: float) -> None:
        radii = {min(share * limit, self.enough) for share in _STAGES}
        self.radii = sorted(radius for radius in radii if radius > self.closed.inner)
