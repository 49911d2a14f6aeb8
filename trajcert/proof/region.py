"""A fast, one-sided test of whether a box lies inside the certified set."""

from __future__ import annotations

import itertools

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, batches
from trajcert.core.tensors import constant, state_major
from trajcert.proof.tiling import Tiling

# Voxels per axis, by dimension. A query reads 2^d entries, so beyond these only the ball is used.
_VOXELS = {1: 4096, 2: 512, 3: 128, 4: 32, 5: 16, 6: 12}
# Cells on a voxel's face, up to rounding, do not spoil it; queries are widened by more than that.
_SNAP = 1e-9


class Region:
    """A ball around the equilibrium, and a grid of the voxels that no uncertified cell touches.

    `contains` may say no for a box that is inside, but never yes for one that is not.
    """

    def __init__(self, radius: float, device: torch.device) -> None:
        self.radius, self.device = radius, device
        self._table: Tensor | None = None

    @staticmethod
    def of(tiling: Tiling, members: Array, device: torch.device) -> Region:
        """The cells that `members` marks, with the eps-ball."""
        region = Region(tiling.radius(members), device)
        if members.any():
            low, high = tiling.cells.center - tiling.cells.half, tiling.cells.center + tiling.cells.half
            hull = (low[members].min(axis=0), high[members].max(axis=0))
            region.rasterise(tiling.problem.frame.low, hull, (low[~members], high[~members]))
        return region

    def rasterise(self, anchor: Array, hull: tuple[Array, Array], holes: tuple[Array, Array]) -> None:
        """Take the set to be the box `hull` less the boxes `holes`, each as (low, high).

        Voxels are powers of two wide and start from `anchor`, as the cells do, so that faces coincide.
        """
        states = len(anchor)
        if states not in _VOXELS:
            return
        size = 2.0 ** np.ceil(np.log2((hull[1] - hull[0]) / _VOXELS[states]) - 1e-6)
        corner = anchor + size * np.floor((hull[0] - anchor) / size + _SNAP)
        counts = np.ceil((hull[1] - corner) / size - _SNAP).astype(np.int64)
        first, last = (
            np.floor((holes[0] - corner) / size + _SNAP),
            np.ceil((holes[1] - corner) / size - _SNAP),
        )
        # A hole thinner than the snap would vanish into a face: it spoils the voxels on both sides.
        thin = first >= last
        first, last = (np.clip(edge, 0, counts).astype(np.int64) for edge in (first - thin, last + thin))
        inside = (first < last).all(axis=1)

        shape = tuple((counts + 1).tolist())
        strides = np.cumprod((1, *shape[:0:-1]))[::-1].copy()
        picks = np.array(list(itertools.product((0, 1), repeat=states)))
        self._strides = constant(strides, self.device)
        self._steps = constant(picks * strides, self.device)
        self._signs = torch.tensor((-1) ** picks.sum(axis=1), dtype=torch.int32, device=self.device)
        self._corner, self._size = (constant(v[:, None], self.device) for v in (corner, size))
        inner = hull[0] + 4 * _SNAP * size, hull[1] - 4 * _SNAP * size
        self._low, self._high = (constant(v[:, None], self.device) for v in inner)

        # Signed marks at each hole's corners, summed along every axis, count the holes over each voxel.
        marks = torch.zeros(int(np.prod(shape)), dtype=torch.int32, device=self.device)
        begin, end = state_major(first[inside], self.device), state_major(last[inside], self.device)
        base, span = self._strides @ begin, end - begin
        for step, sign in zip(self._steps, self._signs, strict=True):
            marks.index_add_(0, (base + step @ span).long(), sign.expand(len(base)))
        spoiled = _accumulate(marks.view(shape))[(slice(-1),) * states] > 0
        table = torch.zeros(shape, dtype=torch.int32, device=self.device)
        table[(slice(1, None),) * states] = spoiled
        self._table = _accumulate(table).view(-1)
        self._last = constant(counts[:, None], self.device)

    def holds(self, center: Array, half: Array, size: Array) -> Array:
        """`contains`, for arrays with a row per box."""

        def part(rows: slice) -> Array:
            sizes = constant(size[rows], self.device)
            box = state_major(center[rows], self.device), state_major(half[rows], self.device)
            return self.contains(*box, sizes, sizes.isfinite()).cpu().numpy()

        return np.concatenate([part(rows) for rows in batches(len(size), 50_000)])

    def contains(self, center: Tensor, half: Tensor, size: Tensor, among: Tensor) -> Tensor:
        """Which rows of `among` lie inside, given for each a box around it and a bound on its norm."""
        inside = among & (size <= self.radius)
        if self._table is None:
            return inside
        low, high = center - half, center + half
        within = torch.minimum(low - self._low, self._high - high).amin(0) >= 0
        rows = (among & ~inside & within).nonzero()[:, 0]
        if len(rows):
            first = ((low[:, rows] - self._corner) / self._size - 4 * _SNAP).floor().clamp_min(0)
            last = ((high[:, rows] - self._corner) / self._size + 4 * _SNAP).ceil().minimum(self._last)
            corners = (self._strides @ first + self._steps @ (last - first)).long()
            inside[rows] = (self._table.take(corners) * self._signs[:, None]).sum(0) == 0
        return inside


def _accumulate(grid: Tensor) -> Tensor:
    """Running sums along every axis, in place."""
    for axis in range(grid.dim() - 1):
        layers = grid.unbind(axis)
        for before, layer in itertools.pairwise(layers):
            layer.add_(before)
    return grid.cumsum_(-1)
