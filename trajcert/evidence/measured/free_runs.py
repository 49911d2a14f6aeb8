"""Find the free motion in runs that have no held level: where it rests, and where it begins."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import reading_step
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.signals import (
    centre_of,
    denoised,
    noise_of,
    tail_of,
    time_to_fall,
    turning_points,
)

_FEWEST_SAMPLES = 8
# A signal within this share of its peak is still held there, or driven.
_AT_PEAK = 0.02
# A motion has died down below the first share of the run's peak, and is back above the second.
_DIED, _BACK = 0.25, 0.5
# From rest, the first tenth of the way takes about 0.4 of the time to half way; at speed it takes 0.2.
_SLOW_ONSET = 0.26
# A reversal counts from this share of the largest start on.
_TURN = 0.05
# A run has fallen if it ends this many times further out than it began, and than most runs end.
_FALLEN = 2.0
# Swings that end below this share of their peak have shrunk.
_SHRUNK = 0.9


@dataclass(frozen=True)
class FreeRuns:
    """The same runs in two ways: from their last peak on, and from the moment at which they were let go."""

    rest: Array
    ring_downs: list[Response]
    releases: list[Response]
    notes: list[str]
    restarts: list[tuple[str, float]]  # runs that died down and began to move again, and when


def free_runs(rollouts: Rollouts, signals: list[int], rest: Array | None, runs: Array) -> FreeRuns:
    """The given `runs` of the `signals`. Without `rest`, it is where most of them end up."""
    x = rollouts.x[:, signals]
    quantum, whole = reading_step(x, rollouts.offsets), []
    for run in runs:
        rows = slice(*rollouts.offsets[run : run + 2])
        if rows.stop - rows.start >= _FEWEST_SAMPLES:
            whole.append(_whole_run(rollouts.names[run], rollouts.t[rows], x[rows], quantum))
    if not whole:
        return FreeRuns(x[-1] if rest is None else rest, [], [], [], [])
    own = rest is None and len(whole) == 1
    rest = np.median([run.target for run in whole], axis=0) if rest is None else rest
    whole = [replace(run, target=rest, origin=float(rest[0]), level=float(run.first[0])) for run in whole]
    usual_end = float(np.median([np.abs(run.tail[:, 0]).max() for run in whole])) * (len(whole) > 2)

    ring_downs, releases, restarts, notes = [], [], [], []
    for run in whole:
        if _has_fallen(run, usual_end):
            ring_downs.append(run)
            releases.append(run)
            continue
        pieces = _kicks(run)
        if len(pieces) > 1:
            notes.append(f"{run.name} is taken to be set in motion again, first at {pieces[1].began:.4g} s.")
        for piece in pieces:
            if (again := _restart(piece)) is not None:
                restarts.append((run.name, again))
            free = _since(piece, _last_at_peak(piece))
            ring_downs.append(replace(free, target_is_own=own and free.period is None))
            releases.append(replace(_released(piece), target_is_own=own))
    late = [
        run for run in ring_downs if run.t[-1] < 0.97 * next(w.t[-1] for w in whole if w.name == run.name)
    ]
    if late and len(whole) == 1:
        notes.append(f"Free motion is taken to begin at {late[0].began:.6g} s, after a held or driven start.")
    largest = max((run.span for run in ring_downs if run.ending != "astray"), default=0.0)
    ring_downs, releases = (
        [replace(run, largest=largest) for run in view] for view in (ring_downs, releases)
    )
    if not any(map(_turns_back, releases)):
        releases = [replace(run, maybe_pushed=False) for run in releases]
    return FreeRuns(rest, ring_downs, releases, notes, restarts)


def _whole_run(name: str, t: Array, x: Array, quantum: Array) -> Response:
    """With its own end as the target: the middle of its swings, if it still swings."""
    tail = tail_of(t)
    noise = noise_of(x[tail])
    y = denoised(x, noise)
    run = Response(
        name=name,
        began=float(t[0]),
        t=t - t[0],
        y=y,
        first=y[0],
        target=np.average(x[tail], axis=0, weights=np.hanning(len(x[tail]) + 2)[1:-1]),
        noise=noise,
        quantum=quantum,
        origin=0.0,
        level=0.0,
        largest=0.0,
    )
    if np.ptp(y[tail, 0]) > max(run.least, 0.02 * np.ptp(y[:, 0])):
        turns = turning_points(y[:, 0], max(run.least, 0.3 * float(np.ptp(y[tail, 0]))))
        if len(turns) >= 4 and turns[-1] >= tail.start:
            return replace(run, target=np.r_[centre_of(y[:, 0], turns[1:]), run.target[1:]])
    return run


def _has_fallen(run: Response, usual_end: float) -> bool:
    size = np.abs(run.error[:, 0])
    first, last = size[: max(1, len(size) // 10)].max(), np.abs(run.tail[:, 0]).max()
    grown = last > _FALLEN * max(first, usual_end, run.least)
    apart = usual_end and last > max(_FALLEN**2 * max(usual_end, run.least), _FALLEN * size[0])
    # A log may begin before the strike. Its swings then shrink, about the place of rest.
    rings_down = run.period and last < _SHRUNK * size.max() and abs(run.offset[0]) < _DIED * last
    return bool((grown or apart) and last > _BACK * size.max() and not rings_down)


def _since(run: Response, row: int, end: int | None = None) -> Response:
    row = max(0, min(row, (end or len(run.t)) - _FEWEST_SAMPLES))
    t, y = run.t[row:end], run.y[row:end]
    return replace(run, began=run.began + float(t[0]), t=t - t[0], y=y, first=y[0], level=float(y[0, 0]))


def _last_at_peak(run: Response) -> int:
    """The last time at which the signal is as far out as it ever gets. It may be driven until then."""
    size = np.abs(run.error[:, 0])
    near = np.flatnonzero(size >= (1 - _AT_PEAK) * size.max() - 2 * run.noise[0])
    last = near[np.flatnonzero(np.r_[True, np.diff(near) > 1])[-1] :]
    return int(last[size[last] >= size[last].max() - 3 * run.noise[0]][-1] if run.period else last[-1])


def _revivals(run: Response, window: float) -> list[tuple[int, int]]:
    """Per revival, the last row at which the motion had been down for `window`, and the first back up."""
    size = np.abs(run.error[:, 0])
    loud = np.flatnonzero(size > max(_DIED * size.max(), run.least))
    high = np.flatnonzero(size > max(_BACK * size.max(), run.least))
    woken = loud[1:][np.diff(run.t[loud]) > window]
    after = np.searchsorted(high, woken)
    pairs = {int(high[k]): int(row) for row, k in zip(woken, after, strict=True) if 0 < k < len(high)}
    return [(row, back) for back, row in pairs.items()]


def _kicks(run: Response) -> list[Response]:
    """A ringing signal that is struck or pulled aside was set in motion again. A beat swells over cycles."""
    if run.period is None:
        return [run]
    crossings = np.flatnonzero(np.diff(np.sign(run.error[:, 0])))
    edges = [0]
    for row, back in _revivals(run, 2 * run.period):
        before = np.searchsorted(crossings, [row, back])
        if before[0] and np.diff(before) <= 1:
            edges.append(int(np.searchsorted(run.t, run.t[crossings[before[0] - 1]] - run.period / 2)))
    edges.append(len(run.t))
    pieces = [_since(run, begin, end) for begin, end in pairwise(edges)]
    ringing = all(len(turning_points(p.y[:, 0], max(p.least, 0.05 * np.ptp(p.y[:, 0])))) >= 6 for p in pieces)
    return pieces if len(pieces) > 1 and ringing else [run]


def _restart(run: Response) -> float | None:
    """When a motion that had died down began again, before its last peak. Dropping that would hide it."""
    peak = _last_at_peak(run)
    since_peak = time_to_fall(run.t[peak:] - run.t[peak], np.abs(run.error[peak:, 0]), _DIED)
    revivals = _revivals(run, min(run.period or np.inf, since_peak))
    return next((run.began + float(run.t[row]) for row, _ in revivals if row <= peak), None)


def _released(run: Response) -> Response:
    """From the moment of letting go, taken early rather than late; `from_rest` says if it was at rest."""
    size = np.abs(run.error[:, 0])
    pulled = size[0] < _BACK * size.max()
    hold = int(np.argmax(size >= (1 - _AT_PEAK) * size.max())) if pulled else 0
    moved = np.abs(run.y[hold:, 0] - run.y[hold, 0])
    shares = (max(_AT_PEAK * size[hold], run.least / 2), 0.1 * size[hold], 0.5 * size[hold])
    left, tenth, half = (run.t[hold + int(np.argmax(moved > share))] - run.t[hold] for share in shares)
    held = left > half - left
    start = _since(run, int(np.searchsorted(run.t, run.t[hold] + 2 * left - half)) if held else hold)
    # What a run does after it has passed its place of rest says nothing of how it began.
    first_side = np.logical_and.accumulate(run.error[hold:, 0] * run.error[hold, 0] >= 0)
    outward = size[hold:][first_side].max() > 1.05 * size[hold] + run.least
    gentle = tenth >= _SLOW_ONSET * half
    # A signal that neither swings nor moves outward may be one that has no speed of its own.
    at_rest = held or (not pulled and not outward and (gentle or run.period is None))
    return replace(start, from_rest=bool(at_rest), maybe_pushed=bool(at_rest and not (held or gentle)))


def _turns_back(run: Response) -> bool:
    """Whether the signal reverses by more than it wanders at rest, which takes a speed of its own."""
    y = run.y[:, 0]
    rise, fall = (y - np.minimum.accumulate(y)).max(), (np.maximum.accumulate(y) - y).max()
    wander = 2 * float(np.ptp(run.tail[:, 0])) * (run.ending == "rest")
    return bool(min(rise, fall) > max(run.least, wander, _TURN * run.largest))
