"""What probes suggest of each cell, and what splitting it is expected to add to the certified set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array, Columns
from trajcert.proof.closed_set import ClosedSet

# Within this distance of the equilibrium, in half-widths of the box, a cell counts for more than its volume.
_NEAR = 0.4
# Shell cells are there to help, so they are not split below this share of their distance.
_SMALLEST_HELPER = 0.02
# The chance that a cell whose probe fails holds parts that pass, and its fall with each split in vain.
_CHANCE, _CHANCE_KEPT = 0.2, 0.4
_WORTH_OF_SHELL = 0.1
# What is within reach is judged from the latest certified cells: so many, and at least so many.
_LATEST, _FEWEST = 2000, 30
# A cell is put off by this power of how much slower its probe returns than this quantile of those did, up to
# this ratio. A failed probe counts as the last ratio.
_TIME_POWER, _QUICK, _SLOWEST, _NO_RETURN = 4, 0.15, 0.18, 0.42
# It is also put off by this power of how much further out it lies than their median, up to this ratio.
_DISTANCE_POWER, _FURTHEST = 10, 0.6


@dataclass
class Hints(Columns):
    """A row per cell. A probe is the tube of one point in it: the best that splitting could achieve."""

    tested: Array  # the certified volume when the cell was last tested; −1 if never
    vain_splits: Array  # since the last ancestor whose probe landed
    probe_rate: Array
    probe_end: Array  # where the probe returned
    probe_size: Array
    probe_time: Array
    promising: Array  # the probe lands in the certified set

    @staticmethod
    def none(count: int, states: int) -> Hints:
        rate, size, time = np.full((3, count), np.inf)
        splits, ends = np.zeros(count, np.int16), np.zeros((count, states))
        return Hints(np.full(count, -1.0), splits, rate, ends, size, time, np.zeros(count, bool))


def expected_gain(closed: ClosedSet, hints: Hints) -> Array:
    """Each cell's volume, times a guess at the chance that its parts pass."""
    cells, fast = closed.cells, hints.probe_rate > closed.alpha
    # A cell whose probe fails may still hold states that pass: it is put off, never dropped.
    chance = np.where(hints.promising, 1.0, _CHANCE * _CHANCE_KEPT ** hints.vain_splits.astype(float))
    # A probe that lands among other hopeful cells is as good as one that lands on certified ones.
    hopeful = min(closed.room, cells.floor[~closed.members & ~fast].min(initial=np.inf))
    chance[~closed.decays & fast & (hints.probe_size < hopeful)] = 1.0
    return np.asarray(cells.volume * chance * np.where(cells.optional, _WORTH_OF_SHELL, 1))


def urgency(closed: ClosedSet) -> Array:
    """A factor on the gain: a hole near the equilibrium strands the cells beyond it."""
    distance = np.linalg.norm(closed.cells.center, axis=1).clip(1e-12, _NEAR)
    return np.asarray((_NEAR / distance) ** closed.problem.dimension)


def ease(closed: ClosedSet, hints: Hints) -> Array:
    """A factor on the gain of cells around a large ball, for a search that will not reach them all.

    A tube's error grows with its length, so cells that are near and return soon pass while still large.
    """
    floor = closed.cells.floor
    latest = np.flatnonzero(closed.members & ~closed.cells.in_ball)[-_LATEST:]
    front, quickness = closed.inner, np.ones(len(floor))
    if len(latest) >= _FEWEST:
        front = max(front, float(np.median(floor[latest])))
        quickness = np.quantile(closed.returns.time[latest], _QUICK) / hints.probe_time
        quickness = np.where(hints.promising, quickness.clip(_SLOWEST, 1), _NO_RETURN)
    nearness = (front / floor.clip(front)).clip(_FURTHEST)
    return np.asarray(quickness**_TIME_POWER * nearness**_DISTANCE_POWER)


def helpful_shell(closed: ClosedSet, hints: Hints) -> Array:
    """Cells outside the box that may pass once split, and are near enough for stranded returns to land on."""
    cells, decays = closed.cells, closed.decays
    needed = closed.returns.size[~closed.members & ~cells.optional & decays].max(initial=0)
    wide = closed.problem.norm.radius(cells.half) > _SMALLEST_HELPER * cells.floor
    fast = hints.probe_rate > closed.alpha
    return np.flatnonzero(cells.optional & ~decays & fast & (cells.floor < needed) & wide)
