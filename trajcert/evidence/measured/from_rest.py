"""Bound the response to every step or release between the logged ones. docs/method.md has the argument."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.measured.promise import ROOM, Promise, Shells
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.signals import remaining
from trajcert.proof.shells import closed_shells

FEWEST_RUNS, FEWEST_PER_DIRECTION = 3, 2
# With n witnesses, sizes are multiplied by 1 + _SIZE_MARGIN / √n, excursions by 1 + _PEAK_MARGIN / √n, and
# times by 1 + 1 / n. benchmarks/parts/measured.py counts how often that is too little.
_SIZE_MARGIN, _PEAK_MARGIN = 4.0, 3.0
# Sizes and levels that differ by less than this share are the same, but for how they were written down.
SAME = 1e-6
_TIMES = 800
_MOST_LEFT_OUT = 30


def margins(runs: int) -> tuple[float, float]:
    """The factors on sizes and on times."""
    return 1 + _SIZE_MARGIN / math.sqrt(runs), 1 + 1 / runs


def can_witness(run: Response, band: Array, runs: int) -> bool:
    """A run from rest whose tail shows that it stays in the band."""
    ended = run.ending == "rest" or (run.ending != "astray" and not run.target_is_own)
    ended = ended and not (run.swells or run.ramps)
    return run.surely_from_rest and ended and run.size != 0 and bool((ROOM * run.wander(runs) <= band).all())


def spoils_its_level(run: Response, band: Array) -> bool:
    """A step that rests outside the band, or swells, may do so whatever step leads to that level."""
    return run.rests_outside(band) or (run.swells and run.ending == "drifting" and run.size != 0)


def _left(run: Response, times: Array) -> Array:
    """(times, signals): the largest error from the last sample before each time on; 0 once the run ends."""
    left = remaining(np.abs(np.r_[run.first[None] - run.target, run.error]) + run.bias)
    if run.target_is_own and run.ending != "rest":  # it shows no final value to be measured from
        left = run.left_at_least()[np.r_[0, : len(run.t)]]
    return np.asarray(left[np.searchsorted(run.t, times, side="right")] * (times <= run.t[-1])[:, None])


@dataclass(frozen=True)
class _Cover:
    """The cells between the witnesses' sizes, in both directions from 0."""

    sizes: Array  # (witnesses,)
    left: Array  # (witnesses, times, signals)
    times: Array
    wander: Array
    band: Array

    def cells(self) -> tuple[Array, Array, Array]:
        """Each cell's inner and outer size, and the most that is left of a response in it at each time."""
        sizes, group = np.unique(np.r_[0, self.sizes], return_inverse=True)
        excess = np.zeros((len(sizes), *self.left.shape[1:]))
        np.maximum.at(excess, group[1:], self.left - self.wander)
        outer = np.flatnonzero(sizes)
        inner = outer - np.sign(sizes[outer]).astype(int)
        # The response may change with the size as fast as between the witnesses, or in proportion to it.
        across = excess[outer] * (1 - sizes[inner] / sizes[outer])[:, None, None]
        change = np.maximum(np.abs(excess[outer] - excess[inner]), across)
        return sizes[inner], sizes[outer], self.wander + (excess[inner] + excess[outer] + change) / 2

    def inner_band(self, scatter: float = 1.0) -> Array:
        return np.maximum(self.band / (margins(len(self.sizes))[0] * scatter), self.wander)

    def settled(self, left: Array, scatter: float = 1.0) -> Array:
        """(cells, signals): when the bound, with its margins, is in the band. A NaN never is."""
        inside = left <= self.inner_band(scatter)
        return np.where(
            inside.any(axis=1), self.times[inside.argmax(axis=1)] * margins(len(self.sizes))[1], np.inf
        )

    def leave_out(self) -> tuple[int, float, float]:
        """How many runs were left out in turn, and the most that one used of the band and of the time."""
        own = self.times[np.count_nonzero(self.left > self.band, axis=1).clip(max=len(self.times) - 1)]
        tested, band_used, time_used = 0, 0.0, 0.0
        for run in np.argsort(-own.max(axis=1), kind="stable")[:_MOST_LEFT_OUT]:
            others = np.delete(np.arange(len(self.sizes)), run)
            if not (self.sizes[others] / self.sizes[run] >= 1 - SAME).any():
                continue  # the others make no claim about a start this large
            rest = _Cover(self.sizes[others], self.left[others], self.times, self.wander, self.band)
            time = rest.settled(rest.cells()[2]).max(axis=0)
            then = np.searchsorted(self.times, time).clip(max=len(self.times) - 1)
            band_used = max(band_used, float((self.left[run, then, np.arange(len(time))] / self.band).max()))
            time_used = max(time_used, float((own[run] / np.maximum(time, self.times[1])).max()))
            tested += 1
        return tested, band_used, time_used


def cover_sizes(
    witnesses: Sequence[Response], logged: Sequence[Response], band: Array, deadline: float, stepped: bool
) -> tuple[Shells, Promise | None]:
    """The cells between the `witnesses`, and their promise if all of them pass.

    A cell passes if its bound is in the band by the `deadline`, and no run of `logged` in it says otherwise.
    """
    sizes, runs = np.array([run.size for run in witnesses]), sum(run.from_rest for run in logged)
    wander = np.max([run.wander(runs) for run in witnesses], axis=0)
    step, longest = (
        min(float(run.t[1] - run.t[0]) for run in witnesses),
        max(float(run.t[-1]) for run in witnesses),
    )
    times = np.r_[0, np.geomspace(step / 2, longest, _TIMES)]
    cover = _Cover(sizes, np.array([_left(run, times) for run in witnesses]), times, wander, band)
    left_out, band_used, time_used = cover.leave_out()
    scatter, delay = max(band_used, 1.0), max(time_used, 1.0)
    inner, outer, left = cover.cells()
    settled = cover.settled(left, scatter) * delay
    time, stretch = settled.max(axis=0), margins(len(sizes))[1] * delay
    low, high, overrun = _excursions(witnesses, band, wander, stepped)
    bound = np.minimum(left.max(axis=0) * band / cover.inner_band(scatter), np.maximum(-low, high))
    bound = np.maximum(bound, band)

    passes = settled.max(axis=1) <= deadline
    for run in logged:
        if any(run is witness for witness in witnesses):
            continue
        strays = run.ending == "rest" and run.size != 0 and bool((ROOM * run.wander(runs) > band).any())
        if stepped and (spoils_its_level(run, band) or (strays and not run.from_rest)):
            passes &= not _among_levels((run.level,), witnesses)
        if run.from_rest and (not stepped or _among_levels((run.origin, run.level), witnesses)):
            slow = run.ending == "astray" or run.swells or bool((_left(run, times * stretch) > bound).any())
            if strays or slow or _goes_beyond(run, low, high, overrun if stepped else math.inf):
                passes &= ~((outer * run.size > 0) & (np.abs(outer) >= abs(run.size) * (1 - SAME)))
    shells = Shells(
        low=np.minimum(inner, outer),
        high=np.maximum(inner, outer),
        certified=_closed(
            inner, outer, passes & all(can_witness(run, band, runs) for run in witnesses), sizes
        ),
        returned=np.full(len(outer), band[0]),
        time=settled.max(axis=1),
        witness=np.abs(sizes - outer[:, None]).argmin(axis=1),
    )
    span = max(run.span for run in witnesses)
    if not (shells.certified.all() and span > band[0]):
        return shells, None

    window = max([step, *(run.period or 0 for run in witnesses)])
    tau, scale = float(time.max()) + window, band / band[0]
    alpha = math.log(span / band[0]) / tau
    # Until the next time of the grid, and for a window beyond, the size is at most the bound before.
    size, until = (bound / scale).max(axis=1)[:-1], np.minimum(times[1:] * stretch + window, tau)
    seen = [np.abs(run.error[run.t >= min(time[0], run.t[-len(run.tail)]), 0]).max() for run in witnesses]
    return shells, Promise(
        starts="rest",
        down=float(max(-sizes.min(), 0)),
        up=float(max(sizes.max(), 0)),
        band=band,
        time=time,
        low=low,
        high=high,
        overrun=overrun,
        scale=scale,
        window=window,
        alpha=alpha,
        tau=tau,
        eps=float(band[0]),
        overshoot=float((size * np.exp(alpha * until)).max() / span),
        precision=float(band[0]),
        witnesses=list(witnesses),
        shells=shells,
        calibration={
            "wander": wander.tolist(),
            "size_margin": float(band[0] / cover.inner_band(scatter)[0]),
            "time_margin": stretch,
            "left_out": left_out,
            "worst_left_out": band_used,
            "largest_start": span,
        },
        envelope=np.c_[times * stretch, bound[:, 0]],
        returns=np.c_[sizes, seen],
    )


def _closed(inner: Array, outer: Array, passes: Array, sizes: Array) -> Array:
    """In each direction, the cells that pass from 0 outwards, if they hold enough witnesses."""
    certified = np.zeros(len(outer), bool)
    for sign in (-1, 1):
        rows = np.flatnonzero(sign * outer > 0)[::sign]
        if len(rows):
            # A response that passes is back at rest, where the next step begins.
            count = closed_shells(
                np.abs(np.r_[inner[rows], outer[rows[-1]]]), np.where(passes[rows], 0, np.inf), 0
            )
            certified[rows[:count]] = np.isin(sizes, outer[rows[:count]]).sum() >= FEWEST_PER_DIRECTION
    return np.asarray(certified & (np.isin(sizes, outer[certified]).sum() >= FEWEST_RUNS))


def level_range(runs: Sequence[Response]) -> tuple[float, float]:
    levels = [level for run in runs for level in (run.origin, run.level)]
    return min(levels), max(levels)


def _goes_beyond(run: Response, low: Array, high: Array, overrun: float) -> bool:
    if run.target_is_own and run.ending != "rest":
        return bool((2 * run.left_at_least()[0] > high - low).any())
    passed = -np.sign(run.first[0] - run.target[0]) * run.error[:, 0]
    return bool((run.error < low).any() or (run.error > high).any() or passed.max() > overrun)


def _among_levels(levels: tuple[float, ...], witnesses: Sequence[Response]) -> bool:
    low, high = level_range(witnesses)
    room = SAME * (high - low)
    return all(low - room <= level <= high + room for level in levels)


def _excursions(
    witnesses: Sequence[Response], band: Array, wander: Array, stepped: bool
) -> tuple[Array, Array, float]:
    """The range of each signal's error, and the furthest that the first passes its target."""
    margin = 1 + _PEAK_MARGIN / math.sqrt(len(witnesses))
    first = np.array([run.first - run.target for run in witnesses])
    above = np.array([run.error.max(axis=0) for run in witnesses]) - first.clip(min=0)
    below = first.clip(max=0) - np.array([run.error.min(axis=0) for run in witnesses])
    passed = np.where(first[:, 0] < 0, above[:, 0], below[:, 0])
    overrun = float(max(margin * passed.max() + wander[0], band[0]))
    starts = np.r_[first, np.zeros_like(first[:1])]
    if stepped:
        starts = np.r_[starts, _first_errors(witnesses)[:, None]]
    # Outwards from its start a run goes only as far as the logged ones went from theirs.
    lowest = starts.min(axis=0) - margin * (below * (first < 0)).max(axis=0, initial=0)
    highest = starts.max(axis=0) + margin * (above * (first > 0)).max(axis=0, initial=0)
    low = np.minimum(lowest, -margin * below.max(axis=0)) - wander
    high = np.maximum(highest, margin * above.max(axis=0)) + wander
    return np.minimum(low, -band), np.maximum(high, band), overrun


def _first_errors(steps: Sequence[Response]) -> Array:
    """Of the largest steps up and down, wherever between the levels they are made."""
    sizes = np.array([run.size for run in steps])
    largest = np.array([min(sizes.min(), 0), max(sizes.max(), 0)])
    if not steps[0].target_is_own:
        return -largest
    # After a step of an input the signal has as far to go as the steepest gain implies, within its range.
    gains = np.array([run.target[0] - run.first[0] for run in steps]) / sizes
    whole = np.ptp([value for run in steps for value in (run.first[0], run.target[0])])
    steepest = gains[np.abs(gains).argmax()] * (1 + _PEAK_MARGIN / math.sqrt(len(steps)))
    return np.asarray(np.clip(-steepest * largest, -whole, whole))
