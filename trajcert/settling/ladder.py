"""The outlooks of nested balls, from tubes of their own. They reach inward from the eps-ball too."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.norms import Norm
from trajcert.settling.descent import Descents
from trajcert.settling.outlook import furthest

# A tube is charged the time of the next larger ball, which at this ratio adds a quarter time constant.
_RATIO = 1.3
_MOST_BALLS = 40
# By the number of states, for some tens of boxes in each shell. With more states, one box holds the ball.
_BOXES_PER_SIDE = {1: 8, 2: 6, 3: 4, 4: 2, 5: 2}
# Boxes overlap by this share, so that rounding leaves no gap between them.
_OVERLAP = 1e-9


def radii_between(least: float, most: float) -> Array:
    """Ascending radii that end at `most`, and begin at `least` if that is less."""
    count = min(_MOST_BALLS, math.ceil(math.log(max(most / least, 1)) / math.log(_RATIO)) + 1)
    return np.geomspace(most, least, count)[::-1].copy()


def shell_boxes(norm: Norm, radii: Array, rungs: Array, finer: int = 1) -> tuple[Array, Array, Array]:
    """Boxes (rung, centre, half-width) that cover each of the balls `rungs`, less the ball before it."""
    per_side = finer * _BOXES_PER_SIDE.get(len(norm.reach), 1)
    ticks = (2 * np.arange(per_side) + 1) / per_side - 1
    grid = np.array(list(itertools.product(ticks, repeat=len(norm.reach))))
    rung = np.repeat(rungs, len(grid))
    extent = radii[rung, None] * norm.reach
    center, half = np.tile(grid, (len(rungs), 1)) * extent, extent / per_side * (1 + _OVERLAP)
    meets = (norm.floor(center, half) <= radii[rung]) & (norm.ceiling(center, half) >= np.r_[0, radii][rung])
    return rung[meets], center[meets], half[meets]


@dataclass(frozen=True)
class Shells:
    """Tubes from boxes that cover some shells of the ladder. `rung` gives the shell of each box."""

    rung: Array
    descents: Descents

    def outlook(self, rung: int, by_radius: Array) -> Array:
        """That of one shell, given those of the first balls. It is unknown if the shell has no boxes."""
        boxes = self.rung == rung
        if not boxes.any():
            return np.full(by_radius.shape[1], np.inf)
        tubes = self.descents[boxes[self.descents.box]]
        return np.asarray(tubes.outlooks(len(self.rung), by_radius)[boxes].max(axis=0))

    @property
    def reached(self) -> Array:
        """Per ball: the smallest ball that all of its shell is seen to reach, or one past the last."""
        balls = self.descents.arrival.shape[1]
        by_box = np.full(len(self.rung), balls)
        np.minimum.at(by_box, self.descents.box, np.isinf(self.descents.arrival).sum(axis=1))
        by_shell = np.where(np.isin(np.arange(balls), self.rung), 0, balls)
        np.maximum.at(by_shell, self.rung, by_box)
        return by_shell

    def core(self, entry: int) -> int | None:
        """The smallest ball that runs keep coming back to, and that the ball `entry` leads into."""
        reached = self.reached
        rungs = np.arange(len(reached))
        stuck = rungs[(reached >= rungs) & (rungs <= entry)].max()
        closed = rungs[(np.maximum.accumulate(reached) <= rungs) & (rungs >= stuck)]
        return int(closed[0]) if len(closed) else None

    def of_core(self, core: int) -> Array:
        """The outlook of the ball `core`; unknown unless the tubes of all its boxes come back to it."""
        tubes, states = self.descents, self.descents.enters.shape[1]
        if (self.reached[: core + 1] > core).any():
            return np.full(3 * states, np.inf)
        back = tubes.arrival[:, core, None]
        sweep = self._worst(core, np.where(np.isfinite(back), tubes.sweep, np.inf))
        # Each stay in the band must last until the stay that follows the run's return has begun.
        time, before = np.zeros(states), np.full(states, -1.0)
        while (time > before).any():
            before, time = (
                time,
                self._worst(core, np.where(back + time <= tubes.leaves, tubes.enters, np.inf)),
            )
        return np.r_[time, sweep]

    def tail(self, core: int) -> Array:
        """How far each state is from rest late in the tubes of the ball `core`: a band worth trying."""
        return self._worst(core, self.descents.tail)

    def _worst(self, core: int, figures: Array) -> Array:
        """Over the boxes of the ball `core`, each with its best tube."""
        return np.asarray(self.descents.best(len(self.rung), figures)[self.rung <= core].max(axis=0))


def climb(known: Array, covers: Sequence[Shells], band: Array) -> Array:
    """Improve the outlooks `known`, one per ball: each is the ball before and a shell that falls inward."""
    outlooks, states = known.copy(), len(band)
    for rung, outlook in enumerate(outlooks):
        for shells in covers if rung else ():
            whole_ball = np.maximum(shells.outlook(rung, outlooks[:rung]), outlooks[rung - 1])
            np.minimum(outlook, whole_ball, out=outlook)
        outlook[:states][furthest(outlook[states:]) <= band] = 0
    return np.minimum.accumulate(outlooks[::-1])[::-1]
