"""Certified starts from which the claim is most likely to fail. Each lies in a certified cell or ball."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from trajcert.audit.attack.promises import Promises
from trajcert.core.arrays import Array

# Of more cells, a random choice this large is searched for the outermost and the nearest.
_MOST_CELLS = 20_000
# Starts keep this share inside a ball, so that rounding leaves them certified.
_INSIDE = 1 - 1e-12


class Starts:
    def __init__(self, promises: Promises, rng: np.random.Generator) -> None:
        c = self.certificate = promises.certificate
        self.promises, self.rng, self.rest = promises, rng, c.equilibrium
        self.radius = max(c.eps, c.ball_radius or 0.0)
        cells = c.cells.filter(pl.col("status") == "certified").sort("alpha", nulls_last=True)
        center, half = (
            cells[name].to_numpy().reshape(-1, len(c.states)) for name in ("center", "half_width")
        )
        self.low, self.high = center - half, center + half  # the slowest first
        if len(center) > _MOST_CELLS:
            # The slowest and the outermost are kept for certain.
            kept = rng.random(len(center)) < _MOST_CELLS / len(center)
            kept[: _MOST_CELLS // 20] = True
            kept[np.argsort(-promises.size(center))[: _MOST_CELLS // 20]] = True
            self.low, self.high = self.low[kept], self.high[kept]
        ball = self.radius * promises.reach
        self.least = np.vstack([self.low, self.rest - ball]).min(axis=0)
        self.most = np.vstack([self.high, self.rest + ball]).max(axis=0)

    def first(self, count: int) -> Array:
        """Corners, edges of the set, slow cells, the rims of the balls and random points, in turns."""
        c, rng = self.certificate, self.rng
        shape = (-(-count // 8), len(self.rest))
        rays = rng.normal(size=(2, *shape)) @ np.linalg.inv(c.weights).T
        rims = rays / self.promises.size(self.rest + rays)[..., None] * _INSIDE
        faces = np.clip(rng.uniform(-1, 2, shape), 0, 1)
        kinds: list[Any] = [
            self.nearest(np.where(self._corners(2 * shape[0]), c.high, c.low)).reshape(2, *shape),
            [self.nearest(c.low + faces * (c.high - c.low))],
            [self.nearest(np.where(self._corners(shape[0]), self.most, self.least))],
            [self.nearest(rng.uniform(c.low, c.high, shape))],
            [self.rest + c.eps * rims[0]],
            [self.rest + self.radius * rims[1] if c.ball_radius else self._in_cells(shape[0], len(self.low))],
            [self._in_cells(shape[0], shape[0])],
        ]
        return np.concatenate(kinds).swapaxes(0, 1).reshape(-1, len(self.rest))[:count]

    def near(self, points: Array, step: float) -> Array:
        """Each moved at random, by about the share `step` of its own size."""
        c, rng = self.certificate, self.rng
        lengths = self.promises.size(points)[:, None] * self.promises.reach
        lengths = np.minimum(lengths, self.most - self.least)
        moves = rng.normal(size=points.shape) * (rng.random(points.shape) < max(0.3, 1.5 / len(self.rest)))
        moved = points + step * lengths * moves
        # The times and ranges speak of the box alone, so a start in it stays there.
        in_box = ((c.low <= points) & (points <= c.high)).all(axis=1, keepdims=True)
        return self.nearest(np.where(in_box, np.clip(moved, c.low, c.high), moved))

    def nearest(self, points: Array) -> Array:
        """For each, itself if it is certified, and otherwise a point on the edge of the certified set."""
        shrink = self.radius * _INSIDE / np.maximum(self.promises.size(points), self.radius * _INSIDE)
        found = np.where(shrink[:, None] < 1, self.rest + (points - self.rest) * shrink[:, None], points)
        weights = 1 / self.promises.reach**2
        for k in np.flatnonzero(shrink < 1) if len(self.low) else ():
            options = np.vstack([np.minimum(np.maximum(points[k], self.low), self.high), found[k]])
            found[k] = options[((options - points[k]) ** 2 @ weights).argmin()]
        return np.asarray(found)

    def _corners(self, count: int) -> Array:
        """Which side of each state; no corner comes twice before each has come once."""
        states = len(self.rest)
        numbers = self.rng.choice(2**states, min(count, 2**states), replace=False)
        return np.asarray(np.resize(numbers, count)[:, None] >> np.arange(states) & 1, bool)

    def _in_cells(self, count: int, among: int) -> Array:
        """Corners and edges of random cells among the slowest."""
        place = np.clip(self.rng.uniform(-2, 3, (count, len(self.rest))), 0, 1)
        if not len(self.low):
            return self.nearest(self.least + place * (self.most - self.least))
        rows = self.rng.integers(min(among, len(self.low)), size=count)
        return np.asarray(self.low[rows] + place * (self.high[rows] - self.low[rows]))
