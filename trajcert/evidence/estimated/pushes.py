"""What random disturbances add to a tube. They add in quadrature: docs/estimator.md has the assumption."""

from __future__ import annotations

import numpy as np
import torch
from scipy.special import chdtri
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.norms import Norm
from trajcert.core.tensors import constant, diagonal, matmul

# The chance that, at a given instant, disturbances have moved a run out of the ellipsoid allowed for them.
_CHANCE = 1e-3


def push_sigmas(states: int) -> float:
    """That ellipsoid's radius in standard deviations: 3.3 for one state, 3.7 for two and 4.7 for six."""
    return float(np.sqrt(chdtri(states, _CHANCE)))


class Pushes:
    """Works on state-major batches of ellipsoids {v : vᵀ scatter⁻¹ v ≤ 1}."""

    def __init__(self, disturbance: Array, norm: Norm, device: torch.device) -> None:
        """`disturbance` is the covariance that one run gains in a second."""
        # The witness was disturbed, and so will the run be, independently of it.
        self.rate = constant(2 * push_sigmas(len(disturbance)) ** 2 * disturbance[:, :, None], device)
        self.p, self.weights = norm.p, constant(norm.weights[:, :, None], device)

    def advanced(self, scatter: Tensor, transition: Tensor, h: Tensor) -> Tensor:
        """By the trapezoid rule: half of a step's pushes come before its linear map, and half after."""
        half = self.rate * h / 2
        return matmul(matmul(transition, scatter + half), transition.transpose(0, 1)) + half

    def bridge(self, h: Tensor) -> Tensor:
        """How far the pushes' sum strays from its chord within a step."""
        return (diagonal(self.rate) * h).sqrt() / 2

    def size(self, scatter: Tensor) -> Tensor:
        """An upper bound on the norm over each ellipsoid."""
        states = len(scatter)
        image = matmul(matmul(self.weights.expand_as(scatter), scatter), self.weights.transpose(0, 1))
        if self.p != 2:
            return torch.as_tensor(torch.linalg.vector_norm(half_widths(image), self.p, dim=0))
        # Wolkowicz and Styan (1980) bound the largest eigenvalue by their mean and variance; exact in 2-D.
        mean = diagonal(image).sum(0) / states
        variance = ((image * image).sum((0, 1)) / states - mean * mean).clamp_min(0)
        return (mean + ((states - 1) * variance).sqrt()).sqrt()


def half_widths(scatter: Tensor) -> Tensor:
    return diagonal(scatter).clamp_min(0).sqrt()
