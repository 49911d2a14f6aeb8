"""What is known of a closed set before any further tube is followed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.proof.claim import Claim
from trajcert.proof.returns import Returns
from trajcert.proof.tiling import Tiling
from trajcert.settling.outlook import Outlooks, followed_by, furthest, least_of


@dataclass(frozen=True, kw_only=True)
class CertifiedSet:
    """The ball of radius `base`, and the certified cells. Each serves its points from its `floor` on."""

    problem: Problem
    claim: Claim
    center: Array
    half: Array
    floor: Array
    returns: Returns
    base: float  # eps, or the radius of a larger ball that needs no cells
    base_boxes: tuple[Array, Array]  # centres and half-widths; they hold what the cells leave of that ball
    inner: float  # the radius of a ball that lies in the set
    whole: bool  # the set holds the box

    @staticmethod
    def of(tiling: Tiling, members: Array, rows: Array, returns: Returns, claim: Claim) -> CertifiedSet:
        """`rows` are the certified ones among the `members`, and `returns` are theirs."""
        problem, cells = tiling.problem, tiling.cells[rows]
        boxes = np.zeros((1, problem.dimension)), tiling.inner * problem.norm.reach[None]
        if tiling.ball and tiling.whole(members):  # its cells are cut already as finely as tubes need
            boxes = tiling.cells.center[tiling.cells.in_ball], tiling.cells.half[tiling.cells.in_ball]
        return CertifiedSet(
            problem=problem,
            claim=claim,
            center=cells.center,
            half=cells.half,
            floor=np.maximum(cells.floor, tiling.inner),
            returns=returns,
            base=tiling.inner,
            base_boxes=boxes,
            inner=tiling.radius(members),
            whole=tiling.whole(members),
        )

    @property
    def held(self) -> Array:
        """How far each state can get from the eps-ball."""
        return self.claim.precision * self.problem.norm.reach

    def envelope(self, band: Array) -> Outlooks:
        """The outlooks that the claim gives by itself."""
        claim = self.claim

        def outlooks(size: Array) -> Array:
            peak = np.where(size <= self.problem.eps, 0, claim.overshoot * size).clip(min=claim.precision)
            top = peak[:, None] * self.problem.norm.reach
            decays = (self.held <= band) & (claim.alpha > 0)
            time = np.where(decays, np.log(top / band) / (claim.alpha or 1), np.inf)
            return np.c_[np.where(top <= band, 0, time), top, top]

        return outlooks

    def by_radius(self, band: Array, near: Outlooks, radii: Array) -> Outlooks:
        """Outlooks for every radius, given some at small `radii`. They are finite if the eps-ball's is."""
        near = least_of(near, self._through_eps(band, near))
        if self.base > self.problem.eps and self.claim.alpha > 0:
            near = least_of(near, self._down_the_ball(band, near, radii))
        return least_of(near, self._chain(band, near))

    def _down_the_ball(self, band: Array, near: Outlooks, radii: Array) -> Outlooks:
        """In a ball without cells the norm falls at the claim's rate; with a period, at its instants."""
        problem, alpha, states = self.problem, self.claim.alpha, len(band)
        rise = self.claim.precision / problem.eps  # between instants; the ball alone sets the precision
        radii = np.r_[problem.eps, radii[radii > problem.eps]]
        # Through the ball of radius r, a start of the norm ρ settles in ln(ρ / r) / alpha plus that ball's
        # time.
        lead = np.minimum.accumulate(near(radii)[:, :states] - np.log(radii)[:, None] / alpha)

        def outlooks(size: Array) -> Array:
            size = size.clip(min=problem.eps)
            time = np.log(size)[:, None] / alpha + lead[np.searchsorted(radii, size, side="right") - 1]
            time = np.where((size <= self.base)[:, None], time.clip(min=0) + (problem.period or 0), np.inf)
            peak = np.where(size <= self.base, size * rise, np.inf)
            return np.c_[time, peak[:, None] * np.tile(problem.norm.reach, 2)]

        return outlooks

    def _through_eps(self, band: Array, near: Outlooks) -> Outlooks:
        """Returns shrink the norm at their least rate, and the last, into the eps-ball, takes up to tau."""
        problem, states = self.problem, len(band)
        has_ball = self.base > problem.eps
        rate = self.claim.alpha if has_ball else float(self.returns.rate.min(initial=np.inf))
        inside = near(np.array([problem.eps]))

        def outlooks(size: Array) -> Array:
            fall = np.log(size.clip(min=problem.eps) / problem.eps)
            time = problem.tau + (fall / rate if rate > 0 else np.inf + fall)
            return followed_by(
                time, (time[:, None], time[:, None]), self.envelope(band)(size)[:, states:], inside
            )

        return outlooks

    def _chain(self, band: Array, near: Outlooks) -> Outlooks:
        """Outlooks from the cells' own returns, from the inside out. One above its floor has only `near`."""
        order = np.argsort(self.floor, kind="stable")
        floor, returns = self.floor[order], self.returns[order]
        # With the first k cells done, every start below the next one's floor is served: steps[k] holds there.
        steps = np.full((len(floor) + 1, 3 * len(band)), np.inf)
        steps[0] = near(np.array([self.base]))[0]
        needs, known = np.searchsorted(floor, returns.size, side="right"), near(returns.size)
        ready, done = np.maximum.accumulate(needs), 0
        while done < len(floor):
            rows = slice(done, max(done + 1, int(np.searchsorted(ready, done, side="right"))))
            own = self.after(returns[rows], band, np.minimum(steps[needs[rows]], known[rows]))
            steps[done + 1 : rows.stop + 1] = np.maximum(np.maximum.accumulate(own), steps[done])
            done = rows.stop
        return lambda size: steps[np.searchsorted(floor, size, side="right")]

    def after(self, returns: Returns, band: Array, later: Array) -> Array:
        """The outlooks of cells, given those of the balls that they return into."""
        by_peak = returns.peak[:, None] * np.tile(self.problem.norm.reach, 2)
        sweep = np.where(np.isfinite(returns.sweep), returns.sweep, by_peak)
        stay = np.where(furthest(sweep) <= band, 0, np.inf), returns.time[:, None]
        return followed_by(returns.time, stay, sweep, later)
