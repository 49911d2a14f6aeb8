"""Follow a batch of tubes and keep, for each, the best time at which it has decayed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, Columns
from trajcert.core.tensors import Batch, constant, row_major, state_major
from trajcert.proof.claim import Claim
from trajcert.proof.region import Region

# Finished tubes are dropped from a batch once no more than this share is left; more often costs more than it
# saves.
REPACK = 0.75


@dataclass
class Returns(Columns):
    """One return per cell: at `time`, every state of the cell has decayed at `rate` or faster."""

    rate: Array  # −inf where none was found
    time: Array
    overshoot: Array  # bounds exp(αt) |φ(t, x)| / |x| up to `time`, at the rate that was aimed at
    peak: Array  # bounds |φ(t, x)| up to `time`
    size: Array  # bounds |φ(time, x)|
    center: Array  # with `half`, a box around the tube at `time`
    half: Array
    sweep: Array  # bounds −z and then z, state by state, up to `time`
    rank: Array  # lower is better: 0 if it lands, below 2 if it decays fast enough
    witness: Array  # which one the evidence used

    @staticmethod
    def none(count: int, states: int) -> Returns:
        return Returns.unpack(_no_record(count, states))

    @staticmethod
    def unpack(record: Array) -> Returns:
        rate, time, overshoot, peak, size, rank = (np.array(column) for column in record.T[:6])
        states = (record.shape[1] - 6) // 4
        center, half, sweep = map(np.array, np.split(record[:, 6:], [states, 2 * states], axis=1))
        return Returns(rate, time, overshoot, peak, size, center, half, sweep, rank, np.full(len(record), -1))


def _no_record(count: int, states: int) -> Array:
    record = np.full((count, 6 + 4 * states), np.inf)
    record[:, 0] = -np.inf
    return record


@dataclass(frozen=True)
class Goal:
    """Decay faster than `alpha`, and land in `region`. `low` and `high` bound all cells."""

    alpha: float
    region: Region
    low: Array
    high: Array
    overshoot: float = math.inf  # a tube is given up beyond this
    relative: bool = True  # whether the decay may be shown relative to each start, and not to the floor


class Step(NamedTuple):
    """Where a batch of tubes is after one step. Rows that are not `valid` hold anything."""

    time: Tensor
    center: Tensor
    half: Tensor
    size: Tensor  # bounds the norm now
    peak: Tensor  # bounds the norm throughout the step
    valid: Tensor  # the step was made and verified, and time ≤ τ
    more: Tensor  # the tube can go on
    sweep: Tensor | None = None  # bounds −z and then z throughout the step, both ends too; else `peak` does
    # (2, 2, rows): a and b such that |φ(t, x)| ≤ a |x| + b; first now, then throughout the step
    relative: Tensor | None = None


def faces(center: Tensor, half: Tensor) -> Tensor:
    """The largest −z and then z over boxes, as (2 · states, rows)."""
    return torch.cat([half - center, half + center])


def swept(before: Tensor, after: Tensor, bulge: Tensor) -> Tensor:
    """The sweep of runs that keep within `bulge` of a chord between two boxes, given the boxes' faces."""
    return torch.maximum(before, after).view(2, *bulge.shape).add_(bulge).view_as(before)


class Flow(Protocol):
    """Tubes that advance together."""

    def step(self) -> Step: ...

    def keep(self, rows: Tensor) -> None: ...


class Tubes(Protocol):
    """What evidence offers for cells. `floor` is the norm to decay from. `probe` bears on no claim."""

    @property
    def device(self) -> torch.device: ...

    @property
    def largest_half(self) -> float:
        """Cells wider than this cannot pass."""

    @property
    def smallest_share(self) -> float:
        """Cells are not split below this share of their distance from the equilibrium."""

    def finest(self, center: Array, witness: Array) -> Array | float:
        """The radius below which splitting each cell no longer narrows its tube."""

    def settled_radius(self, alpha: float) -> float:
        """Cells within this norm decay at `alpha` whatever their size."""

    def test(self, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        """Proven returns of whole cells."""

    def flows(self, center: Array, half: Array) -> tuple[Array, Flow]:
        """Tubes from any boxes, and the box of each tube. A box may get several, or none."""

    def probe(self, points: Array, floor: Array, goal: Goal) -> Returns:
        """Returns of single points. They steer the search and never enter a certificate."""


class Ball(Protocol):
    def widen(self, inner: float, outer: float, alpha: float, go_on: Callable[[], bool]) -> float:
        """A radius up to `outer` such that the norm falls faster than `alpha` from there down to `inner`.

        With a period it falls from each instant to the next, and the eps-ball returns into itself.
        """

    def overshoot(self, alpha: float) -> float:
        """Bounds exp(αt) |φ(t, x)| / max(|x|, eps) in the ball, up to a return; above 1 if it is sampled."""


@dataclass
class _Running(Batch):
    row: Tensor
    active: Tensor
    floor: Tensor
    overshoot: Tensor
    peak: Tensor
    sweep: Tensor
    record: Tensor


def follow(flow: Flow, floor: Array, goal: Goal, go_on: Callable[[], bool] = lambda: True) -> Returns:
    """Step until each tube lands or ends, or `go_on` stops all. A NaN fails every comparison here."""
    device, count = goal.region.device, len(floor)
    results = state_major(_no_record(count, len(goal.low)), device)
    low, high = constant(goal.low[:, None], device), constant(goal.high[:, None], device)
    floors = constant(floor, device)
    now = _Running(
        torch.arange(count, device=device),
        torch.ones(count, dtype=torch.bool, device=device),
        floors,
        torch.ones_like(floors),
        torch.zeros_like(floors),
        torch.full_like(results[: 2 * len(goal.low)], -math.inf),
        results.clone(),
    )
    alpha = goal.alpha if math.isfinite(goal.alpha) else 0.0
    while len(now.row):
        step = flow.step()
        valid = step.valid & now.active
        share, highest = step.size / now.floor, step.peak / now.floor
        if step.relative is not None and goal.relative:
            closer = step.relative[:, 0] + step.relative[:, 1] / now.floor
            share, highest = share.minimum(closer[0]), highest.minimum(closer[1])
        growth = (alpha * step.time).exp() * highest
        now.overshoot = torch.where(valid, now.overshoot.maximum(growth), now.overshoot)
        now.peak = torch.where(valid, now.peak.maximum(step.peak), now.peak)
        now.sweep = torch.where(
            valid, math.inf if step.sweep is None else now.sweep.maximum(step.sweep), now.sweep
        )
        share = share.clamp_min(1e-300)
        tight = ~(now.overshoot > goal.overshoot)
        shrunk = valid & tight & (share < 1)
        now.active = now.active & step.more & tight & go_on()
        if shrunk.any():
            rate = -share.log() / step.time
            decayed = shrunk & (Claim(goal.alpha).decays(rate))
            landed = goal.region.contains(step.center, step.half, step.size, decayed)
            outside = (torch.maximum(low - step.center, step.center - high) + step.half).amax(0) > 0
            # Short of landing, the deepest return is likeliest to land once the certified set has grown.
            rank = torch.where(decayed, share + outside, 2 + outside + _falling(rate))
            rank.masked_fill_(landed, 0)
            figures = torch.stack([rate, step.time, now.overshoot, now.peak, step.size, rank])
            better = shrunk & (rank < now.record[5])
            now.record = torch.where(
                better, torch.cat([figures, step.center, step.half, now.sweep]), now.record
            )
            now.active &= ~landed
        if int(now.active.sum()) <= REPACK * len(now.row):
            done, rows = (~now.active).nonzero()[:, 0], now.active.nonzero()[:, 0]
            results[:, now.row[done]] = now.record[:, done]
            now.keep(rows)
            flow.keep(rows)
    return Returns.unpack(row_major(results))


def _falling(rate: Tensor) -> Tensor:
    """Maps positive rates, in any unit of time, into (0, 1) with their order reversed."""
    return 0.5 - rate.log() / 2000
