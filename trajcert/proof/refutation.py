"""Find a logged run that contradicts a claim. No model is used, only the samples and their noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.norms import Norm
from trajcert.core.periods import periods_in
from trajcert.core.problem import SLIVER, Problem
from trajcert.core.smoothing import ON_A_SIDE
from trajcert.proof.claim import Claim
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.sag import track_sag
from trajcert.proof.track import Track, first_stop

# Whether each box, given by its centre, half-widths and a bound on its norm, lies in the certified set.
Holds = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Counterexample:
    """The run from node `start` breaks the claim between the times `begin` and `end`."""

    start: int
    begin: float
    end: float


def _step_floor(track: Track, norm: Norm) -> Array:
    """A lower bound on the norm from each node to the next."""
    after = track.following
    sag = track_sag(track)
    known = np.isfinite(sag)
    slack = np.where(known, sag, 0) + np.maximum(track.error, track.error[after])
    image = (track.z + track.z[after]) @ norm.weights.T
    if norm.p == 2:
        direction = image / np.maximum(np.linalg.norm(image, axis=1, keepdims=True), 1e-300)
    elif norm.p == 1:
        direction = np.sign(image)
    else:
        direction = np.sign(image) * np.eye(image.shape[1])[np.abs(image).argmax(axis=1)]
    gradient = direction @ norm.weights
    ends = np.minimum((gradient * track.z).sum(axis=1), (gradient * track.z[after]).sum(axis=1))
    return np.where(known.all(axis=1), ends - (np.abs(gradient) * slack).sum(axis=1), 0)


def _running_least(values: Array, fresh: Array) -> Array:
    """For each node, the index of the least value since the last node marked `fresh`."""
    rank = np.empty(len(values), np.int64)
    order = np.argsort(values, kind="stable")
    rank[order] = np.arange(len(values))
    shift = np.cumsum(fresh) * len(values)
    return np.asarray(order[np.minimum.accumulate(rank - shift) + shift])


def _window_least(values: Array, ends: Array) -> Array:
    """min(values[k:ends[k]]) for each k, by doubling; every window holds an element."""
    index = np.arange(len(values))
    power = np.log2(ends - index).astype(int)
    least, spans = np.empty(len(values)), values.copy()
    for k in range(power.max() + 1):
        rows = power == k
        least[rows] = np.minimum(spans[rows], spans[ends[rows] - 2**k])
        spans[: -(2**k)] = np.minimum(spans[: -(2**k)], spans[2**k :])
    return least


def _since_run_began(track: Track) -> Array:
    fresh = np.r_[True, ~track.continues[:-1]]
    return np.asarray(track.t - track.t[np.maximum.accumulate(np.where(fresh, np.arange(len(track)), 0))])


def missed_return(track: Track, problem: Problem, alpha: float, starts: Array) -> Counterexample | None:
    """The clearest run from one of `starts` that goes a full τ without a decayed return.

    Returns chain, so every stretch of length τ that begins before the run enters the eps-ball must hold
    one. Looking at any such stretch, not only the first, gets round the instant after the start, which noise
    always hides. With a period, the nodes of a run must be its consecutive sampling instants.
    """
    elapsed, norm, tau, period = _since_run_began(track), problem.norm, problem.tau, problem.period
    if period is None:
        floor = _step_floor(track, norm)
    else:
        # Only the nodes count. Half a period less keeps rounding from moving the end of a stretch.
        floor, tau = norm.floor(track.z, track.error), (periods_in(tau, period) - 0.5) * period
    outside = floor > problem.eps
    level = Claim(alpha).level(elapsed, floor)
    claimed = Claim(alpha).level(elapsed, problem.norm.ceiling(track.z, track.error))
    claimed = np.where(starts & outside, claimed, np.inf)
    start = _running_least(claimed, np.r_[True, ~(track.continues & outside)[:-1]])
    clock = elapsed + 2 * elapsed.max() * np.cumsum(np.r_[0, ~track.continues[:-1]])
    ends = np.maximum(np.searchsorted(clock, clock + tau), np.arange(len(track)) + 1)
    complete = outside & (ends <= first_stop(~track.continues))
    margin = _window_least(level, np.where(complete, ends, np.arange(len(track)) + 1)) - claimed[start]
    margin[~complete] = -np.inf
    worst = int(margin.argmax())
    if not margin[worst] > 0:
        return None
    # Of that start's stretches, the first is the easiest for a reader to follow.
    first = int(((start == start[worst]) & (margin > 0)).argmax())
    return Counterexample(int(start[first]), float(track.t[first]), float(track.t[ends[first]]))


def left_envelope(track: Track, problem: Problem, claim: Claim, starts: Array) -> Counterexample | None:
    """The clearest run from one of `starts` that is seen above the certified envelope."""
    elapsed, floor = _since_run_began(track), problem.norm.floor(track.z, track.error)
    claimed = claim.level(elapsed, claim.overshoot * problem.norm.ceiling(track.z, track.error))
    claimed = np.where(starts, claimed, np.inf)
    start = _running_least(claimed, np.r_[True, ~track.continues[:-1]])
    margin = np.where(floor > claim.precision, claim.level(elapsed, floor) - claimed[start], -np.inf)
    worst = int(margin.argmax())
    if not margin[worst] > 0:
        return None
    return Counterexample(int(start[worst]), float(track.t[worst]), float(track.t[worst]))


def refute(track: Track, problem: Problem, room: float = 0.0) -> Counterexample | None:
    """A run from the box, enlarged by the share `room`, that contradicts the claim as asked."""
    if not len(track):
        return None
    in_box = problem.frame.holds(track.z, track.error, room)
    return missed_return(track, problem, problem.alpha or 0.0, in_box)


def certified_starts(track: Track, problem: Problem, holds: Holds, whole: bool) -> tuple[Array, Array]:
    """The nodes that start in the certified set, and those of them that start in the box too.

    A node on a side of the box is never surely inside, and yet tests begin there. It counts if the part of
    its errors that lies in the box is certified. `whole` says that all of the box is.
    """
    low, high = problem.frame.slab + np.array([[SLIVER], [-SLIVER]]) / 2  # `holds` refuses the outer faces
    in_box = problem.frame.holds(track.z, -ON_A_SIDE * track.error)
    first, last = (np.clip(track.z + sign * track.error, low, high) for sign in (-1, 1))
    center = np.where(in_box[:, None], (first + last) / 2, track.z)
    half = np.where(in_box[:, None], (last - first) / 2, track.error)
    starts = holds(center, half, problem.norm.ceiling(center, half)) | (in_box & whole)
    return starts, starts & in_box


def contradiction(track: Track, closed: ClosedSet) -> Counterexample | None:
    """A last guard: no run may break what is about to be claimed."""
    if (claim := closed.claim()) is None:
        return None
    problem = closed.problem
    starts = certified_starts(track, problem, closed.contains, closed.whole)[0]
    return missed_return(track, problem, claim.alpha, starts) or left_envelope(track, problem, claim, starts)
