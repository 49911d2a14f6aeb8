"""Bound the return of a free motion's size, shell by shell. docs/method.md has the argument."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trajcert.core.arrays import Array, Columns
from trajcert.evidence.measured.promise import ROOM, Promise, Shells
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.signals import centre_of, tail_of, turning_points
from trajcert.proof.shells import closed_shells

# Sizes are read this many times per window, so that every phase of a cycle starts a return.
READINGS = 8
# A block is half a window: it holds one peak. With fewer blocks, too few can be left out to see a scatter.
FEWEST_BLOCKS = 4
# With n blocks, the logarithm of each measured decay is divided by 1 + _MARGIN / √n.
_MARGIN = 1.2
_MOST_RETURNS = 100_000


@dataclass
class Returns(Columns):
    """A row per reading of the size V, in rising order of it."""

    size: Array
    ratio: Array  # V one horizon later, over V
    peak: Array  # the largest V until then, over V
    block: Array
    run: Array


@dataclass(frozen=True)
class RingDown:
    """The sizes of some free runs, for one length of the window."""

    runs: Sequence[Response]
    window: float
    scale: Array
    floor: float  # no size below this can be told from rest
    sizes: list[Array]

    @staticmethod
    def of(runs: Sequence[Response], window: float) -> RingDown:
        reach = np.max([np.abs(run.error).max(axis=0) for run in runs], axis=0)
        scale = np.maximum(reach / reach[0], 1e-12)
        floor = max(float((_resting_size(run, len(runs)) / scale).max()) for run in runs)
        # A size of 0, as when friction stops the motion dead, is no return: the floor stands in for it.
        floor = max(floor, 1e-9 * float(reach[0]))
        return RingDown(
            runs, window, scale, floor, [np.maximum(_sizes(run, window, scale), floor) for run in runs]
        )

    def returns(self, lag: int) -> Returns:
        """The measured returns over `lag` readings."""
        parts, blocks = [Returns(*np.empty((3, 0)), *np.empty((2, 0), int))], 0
        for run, size in enumerate(self.sizes):
            if len(size) > lag:
                start, block = size[:-lag], blocks + np.arange(len(size) - lag) // (READINGS // 2)
                peak = sliding_window_view(size, lag + 1).max(axis=1)
                parts.append(
                    Returns(start, size[lag:] / start, peak / start, block, np.full(len(start), run))
                )
                blocks = int(block[-1]) + 1
        every = Returns.join(parts)
        return every[np.argsort(every.size, kind="stable")]

    def prove(self, lag: int, edges: Array) -> Promise | None:
        """The promise of the shells between `edges` that close, outwards from the first edge, eps."""
        every, eps, tau = self.returns(lag), float(edges[0]), lag * self.window / READINGS
        seen = every[every.size >= eps]
        # Sizes beyond the first that reaches the outer edge bear on no start within it.
        seen = (
            seen[seen.size <= seen.size[min(np.searchsorted(seen.size, edges[-1]), len(seen) - 1)]]
            if len(seen)
            else seen
        )
        shell = np.searchsorted(edges[1:-1], seen.size, side="right")
        blocks = len(np.unique(seen.block))
        witnessed = len(np.unique(shell)) == len(edges) - 1 and blocks >= FEWEST_BLOCKS
        witnessed = witnessed and not any(run.swells for run in self.runs)
        if not (
            witnessed and every.size[0] <= eps and edges[-1] <= seen.size[-1] and eps >= ROOM * self.floor
        ):
            return None
        first = np.searchsorted(shell, np.arange(len(edges) - 1))
        measured = np.maximum.reduceat(seen.ratio, first)
        scatter, left_out, worst = _scatter(seen, shell, len(measured))
        ratio = measured + _change_within(measured, edges, seen.size) + scatter
        if all(run.period is None for run in self.runs):
            # A slow mode may hide under a fast one at first, and another start may hold more of it.
            ratio = np.maximum.accumulate(ratio)
        margin = 1 + _MARGIN / math.sqrt(blocks)
        ratio = ratio ** (1 / margin)
        count = closed_shells(edges, np.where(ratio < 1, ratio * edges[1:], np.inf), eps)
        if not count or len(np.unique(seen.block[shell < count])) < FEWEST_BLOCKS:
            return None
        shells = Shells(
            low=edges[:-1],
            high=edges[1:],
            certified=np.arange(len(ratio)) < count,
            returned=ratio * edges[1:],
            time=np.full(len(ratio), tau),
            witness=seen.run[first],
        )
        peak = float(seen.peak[shell < count].max() + scatter[:count].max()) * self.between_samples
        sizes = _iterate(edges[: count + 1], ratio[:count])
        reach, alpha = float(edges[count]), -math.log(ratio[:count].max()) / tau
        return Promise(
            starts="free",
            down=reach,
            up=reach,
            band=eps * peak * self.scale,
            time=np.full(len(self.scale), tau * (len(sizes) - 1) if sizes[-1] <= eps else np.inf),
            low=-reach * peak * self.scale,
            high=reach * peak * self.scale,
            overrun=reach * peak,
            scale=self.scale,
            window=self.window,
            alpha=alpha,
            tau=tau,
            eps=eps,
            overshoot=peak * math.exp(alpha * tau),
            precision=eps * peak,
            witnesses=list(self.runs),
            shells=shells,
            calibration={
                "wander": (self.floor * self.scale).tolist(),
                "decay_margin": margin,
                "edges": edges.tolist(),
                "lag": lag,
                "left_out": left_out,
                "worst_left_out": max(
                    [0.0, *((1 - math.log(r) / math.log(p)) / (1 - 1 / margin) for r, p in worst if p < 1)]
                ),
            },
            envelope=np.c_[tau * np.arange(len(sizes)), peak * np.maximum(sizes, eps)],
            returns=np.c_[every.size, every.size * every.ratio],
        )

    @property
    def between_samples(self) -> float:
        """By this factor a swing can peak higher than its samples."""
        turns = [np.quantile(np.diff(run.t), 0.9) / run.period for run in self.runs if run.period]
        return 1 / math.cos(math.pi * min(max(turns, default=0), 0.45))


def _sizes(run: Response, window: float, scale: Array) -> Array:
    """V at the end of the first window and at each reading after it."""
    size = ((np.abs(run.error) + run.bias) / scale).max(axis=1)
    ticks = np.arange(0, run.t[-1], window / READINGS)
    if len(ticks) <= READINGS:
        return np.empty(0)
    at_ticks = np.interp(ticks, run.t, size)
    between = np.maximum(at_ticks[:-1], at_ticks[1:])
    inside = run.t < ticks[-1]
    np.maximum.at(between, np.searchsorted(ticks, run.t[inside], side="right") - 1, size[inside])
    return np.asarray(sliding_window_view(between, READINGS).max(axis=1))


def _resting_size(run: Response, runs: int) -> Array:
    """How far off a run may be at rest. One that has not come to rest shows only its sensors' limits."""
    tail = run.y[tail_of(run.t), 0]
    turns = turning_points(run.y[:, 0], run.least)[1:]
    if run.period and np.ptp(tail) > 1.5 * run.least:
        return np.asarray(2.5 * run.noise + run.quantum / 2)
    wander = run.wander(runs)
    if run.period and len(turns) >= 3:
        # Dry friction holds the signal anywhere inside its last turning point.
        centre = centre_of(run.y[:, 0], turns[-3:])
        wander[0] = max(wander[0], abs(run.y[turns[-1], 0] - centre) + abs(run.target[0] - centre))
    return wander


def _change_within(ratio: Array, edges: Array, sizes: Array) -> Array:
    """Per shell, the local Lipschitz bound of the ratio times the furthest that a size is from a witness."""
    place, seen = np.log(edges), np.log(sizes)
    slopes = np.abs(np.diff(ratio)) / np.diff((place[1:] + place[:-1]) / 2)
    lipschitz = np.maximum(np.r_[0, slopes], np.r_[slopes, 0])
    gaps = np.diff(np.r_[2 * place[0] - seen[0], seen]) / 2
    distance = np.zeros(len(ratio))
    np.maximum.at(
        distance, np.searchsorted(place[1:-1], seen, side="right"), np.maximum(gaps, np.r_[gaps[1:], 0])
    )
    return np.asarray(lipschitz * distance)


def _scatter(seen: Returns, shell: Array, shells: int) -> tuple[Array, int, list[tuple[float, float]]]:
    """Leave out each block in turn, and hold its ratio against those of the blocks next to it in size.

    Returns the largest excess in and beside each shell, the blocks left out, and their ratios and forecasts.
    """
    _, first, block = np.unique(seen.block, return_index=True, return_inverse=True)
    ratio = np.zeros(len(first))
    np.maximum.at(ratio, block, seen.ratio)
    ratio, where = ratio[np.argsort(first)], shell[np.sort(first)]
    forecast = np.maximum(ratio[:-2], ratio[2:])
    excess = np.zeros(shells + 2)
    np.maximum.at(excess, where[1:-1] + 1, ratio[1:-1] - forecast)
    pairs = list(zip(ratio[1:-1].tolist(), forecast.tolist(), strict=True))
    return sliding_window_view(excess, 3).max(axis=1), len(pairs), pairs


def _iterate(edges: Array, ratio: Array) -> Array:
    """The largest size after each return from the outer edge, until it is within the inner one."""
    sizes = [float(edges[-1])]
    while sizes[-1] > edges[0] and len(sizes) < _MOST_RETURNS:
        below = edges[:-1] < sizes[-1]
        sizes.append(float((ratio * np.minimum(edges[1:], sizes[-1]))[below].max()))
    return np.array(sizes)
