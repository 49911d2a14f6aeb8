"""Ask for few runs, and for none that cannot help."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array
from trajcert.core.problem import DURATION
from trajcert.evidence.estimated.defaults import noise_radius
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.witnesses import WitnessedTubes
from trajcert.proof.closed_set import ClosedSet
from trajcert.search.planner.forecast import Forecast, forecast
from trajcert.search.planner.needs import Needs, sample_cells, thin, unserved
from trajcert.search.planner.requests import Requests
from trajcert.search.planner.set_cover import choose_starts, service

# A place has had its chance after this many runs that started there but could not serve it, and after
# the larger number whatever they were like: the rig may never hit the start.
_TRIES, _MOST_TRIES = 3, 24
# In a region, a run must promise this share of `gap`, relative to the certified volume.
_LEAST_GAIN = 0.03
_SURPRISE = 0.1
# Advice leaves this much room, since a cell needs more than the point that the forecast follows.
_ADVICE_MARGIN = 1.6

_TOO_FAR = "logged runs pass too far off or end too soon"
_UNSEEN = "no logged run shows what happens here"


@dataclass(frozen=True)
class Obstacle:
    """Why more runs will not help at `point`, and the settings that the fit expects to work instead."""

    kind: Literal["noise", "slow", "tried"]
    point: Array
    eps: float | None
    alpha: float | None


@dataclass(frozen=True)
class Plan:
    requests: Requests | None = None
    obstacle: Obstacle | None = None


@dataclass(frozen=True)
class Planner:
    model: Model
    closed: ClosedSet
    tubes: WitnessedTubes | None  # None where the logs are too few to test any cell
    whole: bool
    gap: float
    rng: np.random.Generator

    def plan(self, alpha: float) -> Plan:
        """Runs for the cells that are not certified at `alpha`."""
        cells = self.closed.cells
        needs = sample_cells(self.closed, np.flatnonzero(~self.closed.members & ~cells.optional), self.rng)
        lacking = needs if self.tubes is None else unserved(needs, self.closed, self.tubes, alpha)
        # Where points only just pass, a closer witness is what lets their cells pass too.
        return self._serve(lacking if len(lacking) else needs, alpha)

    def improve(self, alpha: float) -> Plan:
        """Runs that should raise the rate of a certified box from `alpha` to near what the fit expects."""
        cells, problem = self.closed.cells, self.closed.problem
        needs = sample_cells(self.closed, np.flatnonzero(~cells.in_ball & ~cells.optional), self.rng)
        ahead = forecast(self.model, problem, alpha, thin(needs, problem, self.model.resolution).point)
        target = (1 - self.gap) * float(ahead.rate.min())
        if self.tubes is None or (1 - self.gap) * target <= alpha:
            return Plan()
        return self._serve(unserved(needs, self.closed, self.tubes, target), target)

    def _serve(self, needs: Needs, alpha: float) -> Plan:
        if not len(needs):
            return Plan()
        problem, resolution = self.closed.problem, self.model.resolution
        needs = thin(needs, problem, resolution)
        ahead = forecast(self.model, problem, alpha, needs.point)
        slowest = ahead.rate[ahead.familiar].min(initial=np.inf)
        if problem.alpha is None and alpha > 0 and slowest <= alpha:  # any rate will do, so ask for less
            alpha = max(0.0, float(slowest) / 2)
            ahead = forecast(self.model, problem, alpha, needs.point)
        hopeless = ahead.familiar & ((ahead.rate <= alpha) | ~(ahead.settles | self.whole))
        noisy = hopeless & (ahead.rate <= alpha) & (ahead.ideal_rate > alpha)
        hoped = np.where(ahead.familiar, ahead.reach, np.maximum(ahead.reach, resolution / 2))
        # Where the fit expects a run to leave, one is still worth making now and then: the fit may be wrong.
        worth = needs.volume * np.where(ahead.settles, 1, _SURPRISE)
        # A new witness must be clearly closer than the one that has already failed.
        least = 0.02 * np.minimum(np.linalg.norm(needs.point, axis=1), resolution)
        failed_at = self._witness_distance(needs.point, ahead.wait)
        reach = np.maximum(np.minimum(hoped, 0.7 * failed_at), least)
        tried, cut_short = self._tried(
            needs.point, hopeless | (failed_at <= np.maximum(least, self._blur)), ahead.wait
        )
        # Nothing at all is certified unless the eps-ball is enclosed.
        vital = self.whole | (problem.norm(needs.point) <= 1.02 * problem.eps)
        drowned = vital & noisy & (problem.norm(needs.point) <= 2 * problem.eps)
        if (blocked := drowned | (vital & ((hopeless & tried) | cut_short))).any():
            return Plan(obstacle=self._obstacle(needs, ahead, blocked, alpha))

        duration = DURATION * problem.tau
        rows = np.flatnonzero(~hopeless & ~tried)
        served = service(ahead[rows], reach[rows], duration) if len(rows) else np.zeros((0, 0), bool)
        order, gain = choose_starts(served, worth[rows])
        if not self.whole and self.closed.encloses_ball:
            useful = gain >= _LEAST_GAIN * self.gap * self.closed.volume
            useful &= gain[useful].sum() >= self.gap / 2 * self.closed.volume
            order, gain = order[useful], gain[useful]
        chosen = rows[order]
        reasons = [
            f"{_TOO_FAR if known else _UNSEEN}; should serve {share:.2%} of the box"
            for known, share in zip(ahead.familiar[chosen], gain, strict=True)
        ]
        if (vital & hopeless).any():  # one run can settle the matter, so it goes first
            chosen = np.r_[np.where(vital & hopeless, ahead.rate.clip(min=-1e300), np.inf).argmin(), chosen]
            reasons.insert(0, "the fit expects no return from here at this rate; this run would show it")
        if not len(chosen):
            return Plan(obstacle=self._obstacle(needs, ahead, vital, alpha) if vital.any() else None)
        # The fit improves with every run, so a long list made from few runs would mostly be wasted.
        most = max(8 * problem.dimension, 2 * len(self._starts))
        return Plan(Requests(needs.point[chosen], np.full(len(chosen), duration), np.array(reasons))[:most])

    @property
    def _starts(self) -> Array:
        return np.asarray(self.model.track.z[np.r_[True, ~self.model.track.continues[:-1]]])

    @property
    def _blur(self) -> float:
        return float(np.median(np.linalg.norm(self.model.track.error, axis=1)))

    def _witness_distance(self, points: Array, wait: Array) -> Array:
        """To the nearest witness, if that lasts long enough to have had a chance."""
        if self.tubes is None:
            return np.full(len(points), np.inf)
        witnesses = self.tubes.witnesses
        nodes = witnesses.nearest(points)[:, 0]
        distance = np.linalg.norm(self.model.track.z[nodes] - points, axis=1)
        return np.where((nodes >= 0) & (witnesses.remaining[nodes] >= wait), distance, np.inf)

    def _tried(self, points: Array, futile: Array, wait: Array) -> tuple[Array, Array]:
        """Places where runs have started without helping, and those where they kept ending too soon."""
        track, starts, resolution = self.model.track, KDTree(self._starts), self.model.resolution
        first = np.r_[True, ~track.continues[:-1]]
        lasts, log = track.t[~track.continues] - track.t[first], self.model.log_of_run[track.run[first]]
        # Runs in one log were not made in answer to one another: only separate batches are separate tries.
        in_batch = np.bincount(log)[log] > 1
        tried, cut_short = np.zeros((2, len(points)), bool)
        nearby = zip(
            *(starts.query_ball_point(points, share * resolution) for share in (0.5, 1)), strict=True
        )
        for k, (close, loose) in enumerate(nearby):
            short = lasts[loose] < wait[k]
            cut_short[k] = short.all() and len(set(log[loose][in_batch[loose]])) >= _TRIES
            missed = len(close) >= _MOST_TRIES and len(set(log[close])) >= _TRIES
            tried[k] = (futile[k] and len(close) >= _TRIES) or missed or cut_short[k]
        return tried, cut_short

    def _obstacle(self, needs: Needs, ahead: Forecast, blocked: Array, alpha: float) -> Obstacle:
        problem = self.closed.problem
        worst = int(np.where(blocked, ahead.rate.clip(min=-1e300), np.inf).argmin())
        size, rate = problem.norm(needs.point), float(ahead.rate[worst])
        if ahead.ideal_rate[worst] <= alpha:
            return Obstacle("slow", needs.point[worst], None, 0.8 * rate if rate > 0 else None)
        cramped = blocked & (3 * ahead.least_size > size) & np.isfinite(ahead.least_size)
        if not cramped[worst] or not noise_radius(self.model, problem.norm):
            return Obstacle("tried", needs.point[worst], None, alpha / 2 or None)
        eps = _ADVICE_MARGIN * float(np.maximum(ahead.least_size, size)[cramped].max())
        lower = min(rate, alpha) / _ADVICE_MARGIN**2
        return Obstacle("noise", needs.point[worst], eps, lower if lower > 0 else None)
