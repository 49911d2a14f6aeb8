"""Try bands, witnesses, horizons and shells, and keep the best promise that the proof accepts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.measured.from_rest import (
    FEWEST_PER_DIRECTION,
    FEWEST_RUNS,
    SAME,
    can_witness,
    cover_sizes,
    level_range,
    spoils_its_level,
)
from trajcert.evidence.measured.kind import MeasuredEvidence
from trajcert.evidence.measured.promise import ROOM, Promise
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.ring_down import READINGS, Returns, RingDown
from trajcert.evidence.measured.signals import time_to_fall, turning_points
from trajcert.evidence.measured.statement import coverage_of

# As shares of the largest start: the default band, the widest that is worth a larger range of starts, and
# the widest that says anything at all.
USUAL_BAND, _WORTHWHILE_BAND, WIDEST_BAND = 0.05, 0.2, 0.5
_BANDS_TRIED = 6
# Horizons, in readings, and windows, in cycles. A beat between two modes needs the longer ones.
_LAGS, _WINDOWS = (4, 8, 16, 32, 64), (1, 2, 4)
# The band is widened until the slowest shell decays at this share of the typical rate.
_LEAST_RATE = 0.3
_MOST_SHELLS = 24
# A ring-down turns back this often, or else passes its place of rest by less than this share of its start.
_FEWEST_TURNS, _OVERSHOOT_OF_A_FADE = 6, 0.03


def rounded_up(value: float) -> float:
    """To two digits, as a person would state it."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit * (1 - 1e-9)) * unit:.2g}")


def largest_start(evidence: MeasuredEvidence) -> float:
    """The largest first error, in the directions that have enough runs for a claim if any has."""
    runs = [run for run in evidence.runs if run.from_rest and run.ending != "astray"]
    sides = ([run.span for run in runs if sign * run.size > 0] for sign in (-1, 1))
    spans = [
        span for side in sides if len(side) >= FEWEST_PER_DIRECTION or not evidence.stepped for span in side
    ]
    return max(spans or [run.span for run in runs], default=0.0)


def usual_band(evidence: MeasuredEvidence) -> float:
    half_width = (
        sum(evidence.asked) / 2 if evidence.asked and not evidence.stepped else largest_start(evidence)
    )
    return 0.99 * USUAL_BAND * half_width  # a little less, so that noise does not round it up a whole digit


def best_promise(evidence: MeasuredEvidence, deadline: float) -> Promise | None:
    """Releases come before a ring-down that covers no more: they assume less."""
    found = [_from_rest(evidence, deadline)]
    if evidence.ring_downs and not evidence.restarts and (found[0] is None or evidence.asked):
        found.append(_ring_down(evidence, deadline))
    return max(found, key=lambda promise: coverage_of(evidence, promise) // SAME)


def _bands(evidence: MeasuredEvidence, runs: list[Response]) -> Iterator[Array]:
    """The usual band, then those that would let more runs stand witness."""
    needs = np.array([ROOM * run.wander(len(runs)) for run in runs if run.ending != "astray"])
    usual = USUAL_BAND * np.max(
        [np.abs(run.error).max(axis=0) for run in runs if run.ending != "astray"], axis=0
    )
    usual[0] = usual_band(evidence)
    needs = np.maximum(needs, usual)[np.argsort((needs / usual).max(axis=1))]
    needs = np.maximum.accumulate(needs[needs[:, 0] <= WIDEST_BAND * largest_start(evidence)])
    bands = np.unique(
        np.where(np.isnan(evidence.band), np.vectorize(rounded_up, "d")(needs), evidence.band), axis=0
    )
    yield from (
        bands[np.unique(np.linspace(0, len(bands) - 1, _BANDS_TRIED).round().astype(int))]
        if len(bands)
        else ()
    )


def _from_rest(evidence: MeasuredEvidence, deadline: float) -> Promise | None:
    runs = [run for run in evidence.from_rest if run.from_rest]
    if sum(run.ending != "astray" for run in runs) < FEWEST_RUNS or not largest_start(evidence):
        return None

    def extent(promise: Promise) -> float:
        return (promise.down + promise.up) * float(np.ptp(level_range(promise.witnesses)))

    best = None
    for band in _bands(evidence, runs):
        if best is not None and band[0] > max(
            _WORTHWHILE_BAND * largest_start(evidence), ROOM * best.band[0]
        ):
            break
        able = [run for run in runs if can_witness(run, band, len(runs))]
        witnesses, promise = _needed(_between_spoilt_levels(able, evidence, band), evidence), None
        while promise is None and len(witnesses) >= FEWEST_RUNS:
            shells, promise = cover_sizes(
                witnesses, evidence.steps_and_holds, band, deadline, evidence.stepped is not None
            )
            passed = shells[shells.certified]
            kept = [
                run
                for run in witnesses
                if passed.low.min(initial=0) <= run.size <= passed.high.max(initial=0)
            ]
            if len(kept) == len(witnesses):
                break
            witnesses = kept
        if promise is None or (
            np.isnan(evidence.band[0]) and band[0] > WIDEST_BAND * promise.calibration["largest_start"]
        ):
            continue
        if best is None or extent(promise) > 1.02 * extent(best):
            best = promise
    return best


def _between_spoilt_levels(able: list[Response], evidence: MeasuredEvidence, band: Array) -> list[Response]:
    """The most steps that keep to one side of every level at which the signal does not rest in the band."""
    spoilt = {
        run.level for run in evidence.steps_and_holds if evidence.stepped and spoils_its_level(run, band)
    }
    ranges = pairwise([-math.inf, *sorted(spoilt), math.inf])
    groups = (
        [run for run in able if low < run.origin < high and low < run.level < high] for low, high in ranges
    )
    return max(groups, key=len)


def _needed(witnesses: list[Response], evidence: MeasuredEvidence) -> list[Response]:
    """Larger starts than were asked about only slow the claim, unless the smaller ones are too few."""
    if evidence.asked is None:
        return witnesses
    kept = []
    for sign, asked in zip((-1, 1), evidence.asked, strict=True):
        sizes = sorted(sign * run.size for run in witnesses if sign * run.size > 0)
        enough = [size for size in sizes[FEWEST_RUNS - 1 :] if size >= asked * (1 - SAME)]
        limit = 1.05 * enough[0] if enough else math.inf
        kept += [run for run in witnesses if 0 < sign * run.size <= limit]
    return [run for run in witnesses if run in kept]


def _ring_down(evidence: MeasuredEvidence, deadline: float) -> Promise | None:
    runs = [run for run in evidence.ring_downs if run.ending != "astray" and run.span > run.least]
    periods = [run.period for run in runs if run.period]
    # Without swings around it, the place of rest is known only once a run has got there.
    if not runs or any(run.target_is_own and run.ending != "rest" for run in runs):
        return None
    if len(runs) < sum(run.span > run.least or run.ending == "astray" for run in evidence.ring_downs):
        return None
    if not all(map(_rings_or_fades, runs)):
        return None
    pace = [time_to_fall(run.t, np.abs(run.error[:, 0]), 1 / math.e) for run in runs]
    window = 1.05 * max(periods) if periods else max(pace)
    if window < 4 * min(float(np.median(np.diff(run.t))) for run in runs):
        return None
    found: list[Promise] = []
    for cycles in _WINDOWS if periods else _WINDOWS[:1]:
        ring = RingDown.of(runs, cycles * window)
        found += [p for lag in _LAGS if (p := _narrowest(ring, lag, evidence, deadline)) is not None]

    def merit(promise: Promise) -> float:
        """A wide range of starts, a narrow band and a short time, each by its ratio."""
        return promise.up**4 / promise.band[0] ** 1.5 / promise.time[0]

    return max(found, key=merit, default=None)


def _rings_or_fades(run: Response) -> bool:
    """One overshoot is a single response, not a motion that repeats itself at ever smaller sizes."""
    error = run.error[:, 0] * np.sign(run.error[0, 0])
    if run.period is None:
        return bool(error.min() >= -max(run.least, _OVERSHOOT_OF_A_FADE * run.span))
    return len(turning_points(error, max(run.least, 0.01 * run.span))) >= _FEWEST_TURNS


def _narrowest(ring: RingDown, lag: int, evidence: MeasuredEvidence, deadline: float) -> Promise | None:
    returns = ring.returns(lag)
    if not len(returns):
        return None
    top = float(returns.size[-1])
    if evidence.asked is not None:
        top = min(top, max(evidence.asked))
    asked = np.nan_to_num(evidence.band / ring.scale, nan=np.inf).min()
    band = (
        asked
        if math.isfinite(asked)
        else max(usual_band(evidence), ROOM * ring.floor, float(returns.size[0]))
    )
    while band <= WIDEST_BAND * top or band == asked:
        band = asked if math.isfinite(asked) else rounded_up(band)
        promise = _within_band(ring, lag, returns, band, top)
        while promise is not None and promise.time[0] > deadline and len(promise.shells) > 1:
            promise = _within_band(
                ring, lag, returns, band, float(promise.shells.low[promise.shells.certified][-1])
            )
        if promise is not None and promise.time[0] <= deadline:
            typical = -math.log(np.median(returns.ratio[returns.size >= promise.eps])) / promise.tau
            if band == asked or (promise.alpha >= _LEAST_RATE * typical and band <= WIDEST_BAND * promise.up):
                return promise
        if band == asked:
            break
        band *= 1.15
    return None


def _within_band(ring: RingDown, lag: int, returns: Returns, band: float, top: float) -> Promise | None:
    """A run may rise a little above eps before it returns, so eps is that much inside the band."""
    eps = band / ring.between_samples
    for _ in range(4):
        if eps >= top or (promise := ring.prove(lag, _edges(returns, eps, top))) is None:
            return None
        if promise.band[0] <= band * (1 + 1e-12):
            return replace(promise, band=band * ring.scale, precision=band)
        eps *= band / promise.band[0] * (1 - 1e-3)
    return None


def _edges(returns: Returns, eps: float, top: float) -> Array:
    """Halve a shell while its halves decay differently and each keeps a window's worth of returns."""
    edges, waiting = [eps, top], [(eps, top)]
    while waiting and len(edges) <= _MOST_SHELLS:
        low, high = waiting.pop(0)
        middle = math.sqrt(low * high)
        rows = np.searchsorted(returns.size, [low, middle, high * (1 + 1e-12)])
        if np.diff(rows).min() >= READINGS:
            inner, outer = returns.ratio[rows[0] : rows[1]], returns.ratio[rows[1] : rows[2]]
            slowest = max(inner.max(), outer.max())
            if slowest >= 1 or slowest - min(np.median(inner), np.median(outer)) > 0.03 * (1 - slowest):
                edges.append(middle)
                waiting += [(low, middle), (middle, high)]
    return np.sort(edges)
