"""The cross-section of a tube, and bounds on the norm over it. docs/method.md has the proof."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from trajcert.core.norms import Norm
from trajcert.core.tensors import Batch, constant, diagonal, matmul, matvec

_TINY = 1e-150


@dataclass
class Spread(Batch):
    """The set {G u + v : |u_i| ≤ 1, v in both the ellipsoid of Q and the box ±b}, around some centre.

    G is the exact linear image of the cell, so wrapping a box in an ellipsoid costs nothing at the start.
    v gathers everything that the linear maps leave out. The ellipsoid bounds it well under rotation, where
    a box grows without need; the box does better otherwise, by up to the root of the dimension.
    """

    generators: Tensor  # G
    ellipsoid: Tensor  # Q
    box: Tensor  # b
    sides: Tensor  # the half-widths of G's hull

    @staticmethod
    def of_box(half: Tensor) -> Spread:
        generators = half.new_zeros((len(half), *half.shape))
        diagonal(generators).copy_(half)
        return Spread(generators, torch.zeros_like(generators), torch.zeros_like(half), half)

    def extent(self) -> Tensor:
        """Half-widths of the smallest box around the set."""
        return self.sides + self.box

    def hull(self, matrix: Tensor) -> Tensor:
        """A box around the set's image: `reach` without the ellipsoid, at half the cost."""
        return matmul(matrix, self.generators).abs_().sum(1).add_(matvec(matrix.abs(), self.box))

    def mapped(self, matrix: Tensor) -> Spread:
        generators = matmul(matrix, self.generators)
        ellipsoid = matmul(matmul(matrix, self.ellipsoid), matrix.transpose(0, 1))
        box = torch.minimum(
            matvec(matrix.abs(), self.box), diagonal(ellipsoid).contiguous().clamp_min(0).sqrt()
        )
        return Spread(generators, ellipsoid, box, generators.abs().sum(1))

    def widen(self, box: Tensor, gram: Tensor | None = None) -> None:
        """Add the box ±box: the ellipsoid of least trace around the sum of Q and one segment per state.

        Durieu, Walter and Polyak (2001) give the family; any positive weights are valid. With `gram`, WᵀW,
        the trace is that in the coordinates W z, so a state that hardly counts cannot inflate the others.
        """
        if gram is None:
            gram = torch.eye(len(box), dtype=box.dtype, device=box.device)
        lengths = gram.diagonal().sqrt()
        size = (gram.view(-1) @ self.ellipsoid.flatten(0, 1)).clamp_min(_TINY**2).sqrt()
        total = size + lengths @ box
        self.ellipsoid.mul_(total / size)
        diagonal(self.ellipsoid).addcmul_(box / lengths[:, None], total)
        self.box = self.box + box

    def add_segments(self, segments: Tensor) -> None:
        """Add the segments ±segments[k], of shape (count, states, rows), by the rule of `widen`."""
        lengths = (segments * segments).sum(1).clamp_min(_TINY**2).sqrt()
        size = diagonal(self.ellipsoid).sum(0).clamp_min(_TINY**2).sqrt()
        total = size + lengths.sum(0)
        self.ellipsoid.mul_(total / size)
        for segment, weighted in zip(segments, segments * (total / lengths)[:, None], strict=True):
            self.ellipsoid.addcmul_(segment[:, None], weighted)
        self.box = self.box + segments.abs().sum(0)

    def reach(self, gradients: Tensor) -> Tensor:
        """Bounds |g · δ| over the set, for each g of `gradients`: (count, states, rows or 1)."""
        if gradients.shape[2] > 1:
            image, by_box = matmul(gradients, self.generators), matvec(gradients.abs(), self.box)
            square = (matmul(gradients, self.ellipsoid) * gradients).sum(1)
        else:  # the same for every row, which plain matrix products do several times faster
            rows, states = gradients[:, :, 0], len(self.box)
            image = (rows @ self.generators.flatten(1)).view(len(rows), states, self.box.shape[1])
            by_box = rows.abs() @ self.box
            square = (rows[:, :, None] * rows[:, None]).flatten(1) @ self.ellipsoid.flatten(0, 1)
        return image.abs_().sum(1) + square.clamp_min(0).sqrt().minimum(by_box)


class TensorNorm:
    """A norm, for state-major tensors."""

    def __init__(self, norm: Norm, device: torch.device) -> None:
        self.p = norm.p
        self.weights = constant(norm.weights, device)
        self._norm, self.magnitudes = norm, self.weights.abs()
        self.gram = self.weights.T @ self.weights
        # For `Spread.widen`. A held input has no weight in the norm, yet its error reaches the states.
        self.metric = self.gram + torch.diag((self.gram.diagonal() == 0) * self.gram.max())

    @cached_property
    def inverse(self) -> Tensor:
        return constant(self._norm.inverse, self.weights.device)

    def _plain(self, size: Tensor) -> Tensor:
        if self.p == 2:
            return (size * size).sum(0).sqrt()
        return size.amax(0) if self.p == math.inf else size.sum(0)

    def of_point(self, point: Tensor) -> Tensor:
        return self._plain((self.weights @ point).abs())

    def of_box(self, half: Tensor) -> Tensor:
        """An upper bound over the box ±half."""
        return self._plain(self.magnitudes @ half)

    def of_matrix(self, matrix: Tensor) -> Tensor:
        """An upper bound on the induced norm."""
        seen = self.inverse.T @ (self.weights @ matrix.flatten(1)).view_as(matrix)
        if self.p != 2:
            return seen.abs().sum(1 if self.p == math.inf else 0).amax(0)
        # Both the row sums and the Frobenius norm bound the largest eigenvalue of MᵀM.
        square = matmul(seen.transpose(0, 1), seen)
        return square.abs().sum(1).amax(0).minimum(square.square().sum((0, 1)).sqrt()).sqrt()

    def of_set(self, center: Tensor, spread: Spread, noise: Tensor | None = None) -> Tensor:
        """An upper bound over centre + spread ± noise."""
        states = len(center)
        image = self.weights @ center
        sides = (self.weights @ spread.generators.reshape(states, -1)).view(states, states, -1).abs().sum(1)
        if noise is not None:
            sides = sides + self.magnitudes @ noise
        flat = spread.ellipsoid.reshape(states * states, -1)
        if self.p != 2:
            pairs = (self.weights[:, :, None] * self.weights[:, None, :]).view(states, -1)
            error = torch.minimum((pairs @ flat).clamp_min(0).sqrt(), self.magnitudes @ spread.box)
            return self._plain(image.abs() + sides + error)
        # |m + δ|² ≤ |m|² + 2 max mᵀδ + max |δ|², so spread across the radius counts at second order only.
        slope = self.weights.T @ image
        along = matvec(spread.generators.transpose(0, 1), slope).abs().sum(0)
        by_ellipsoid = (matvec(spread.ellipsoid, slope) * slope).sum(0).clamp_min(0).sqrt()
        along += torch.minimum(by_ellipsoid, (slope.abs() * spread.box).sum(0))
        if noise is not None:
            along += (slope.abs() * noise).sum(0)
        radius = self._plain(sides) + (self.gram.view(-1) @ flat).clamp_min(0).sqrt().minimum(
            self.of_box(spread.box)
        )
        return ((image * image).sum(0) + 2 * along + radius * radius).sqrt()
