"""Linear combinations of 1, the states and the terms so far, with bounds on their rounding."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.tensors import constant
from trajcert.evidence.interval.lifting import LARGEST, SMALLEST

# Covers the rounding of a sum, of its coefficients and of its terms, as a share of the size of its parts.
_ROUNDING = 2e-15
_PER_PART = 2.0**-53  # more, for each part
# Covers underflow in a sum or a term. Far more than is needed, since numbers near underflow are slow.
UNDERFLOW = 1e-150

Interval = tuple[Tensor, Tensor]  # a middle and a radius
# Given gradients (count, states, rows or 1), bounds |gradient · δ| over a set that is narrower than its box.
Reach = Callable[[Tensor], Tensor]


def rounding_share(*matrices: Array) -> float:
    """One share that serves every sum with these coefficients."""
    return _ROUNDING + _PER_PART * max(int(np.count_nonzero(m, axis=1).max()) for m in matrices)


def _sizes(coefficients: Array) -> Array:
    """Each is above the exact coefficient's size, and times the share above its rounding error."""
    sizes = np.abs(coefficients) + (coefficients != 0) * (SMALLEST / _ROUNDING)
    return np.where(sizes < LARGEST, sizes, np.inf)


class Sum:
    def __init__(self, coefficients: Array, states: int, share: float, device: torch.device) -> None:
        used = np.flatnonzero(coefficients[:, 1 + states :].any(axis=0))
        self.span = slice(int(used[0]), int(used[-1]) + 1) if len(used) else None
        offset, of_states, of_terms = np.split(coefficients, [1, 1 + states], axis=1)
        of_terms = of_terms[:, self.span or slice(0)]
        self.offset, self.of_states, self.of_terms = (
            constant(m, device) for m in (offset, of_states, of_terms)
        )
        self.state_sizes, self.term_sizes = (constant(_sizes(m), device) for m in (of_states, of_terms))
        self.mixes = bool((np.count_nonzero(coefficients[:, 1:], axis=1) > 1).any())
        self.share = share
        underflow = UNDERFLOW * (1 + self.term_sizes.sum(1, keepdim=True))
        self._least_rounding = share * constant(_sizes(offset), device) + underflow
        self._gradient_rounding = (share * self.state_sizes + underflow)[:, :, None]

    def value(self, z: Tensor, terms: Tensor) -> Tensor:
        total = torch.addmm(self.offset, self.of_states, z)
        return total if self.span is None else total.addmm_(self.of_terms, terms[self.span])

    def rounding(self, z: Tensor, terms: Tensor | None = None) -> Tensor:
        """Bounds the rounding of each combination, given bounds on the size of the states and the terms.

        Without `terms`, their part is left to the caller.
        """
        total = torch.addmm(self._least_rounding, self.state_sizes, z, alpha=self.share)
        if terms is not None and self.span is not None:
            total.addmm_(self.term_sizes, terms[self.span], alpha=self.share)
        return total

    def _across(self, weights: Tensor, gradients: Tensor) -> Tensor:
        part = gradients[self.span]
        return (weights @ part.flatten(1)).view(-1, *part.shape[1:])

    def gradient(self, gradients: Tensor) -> Tensor:
        """(combinations, states, rows); the last axis has length 1 where it does not vary."""
        direct = self.of_states[:, :, None]
        return direct if self.span is None else self._across(self.of_terms, gradients).add_(direct)

    def gradient_radius(self, radii: Tensor) -> Tensor:
        """`radii` must include the terms' part of the rounding."""
        own = self._gradient_rounding
        return own if self.span is None else self._across(self.term_sizes, radii).add_(own)

    def remainder(self, middles: Tensor, radii: Tensor, z: Tensor) -> tuple[Tensor | None, Tensor]:
        """The interval that the tangent misses, for states up to the size `z`. A middle of 0 is None.

        `radii` must include the terms' part of the rounding.
        """
        if self.span is None:
            return None, self.rounding(z)
        return self.of_terms @ middles[self.span], self.rounding(z).addmm_(self.term_sizes, radii[self.span])

    def swing(
        self, gradient: Tensor, half: Tensor, remainder: tuple[Tensor | None, Tensor], reach: Reach | None
    ) -> Tensor:
        """How far each combination moves over the box ±half, or over the part of it within `reach`."""
        middle, radius = remainder
        linear = self.state_sizes @ half if middle is None else (gradient.abs() * half).sum(1)
        if reach is not None and self.mixes:
            linear = linear.minimum(reach(gradient))
        return linear.add_(radius if middle is None else middle.abs().add_(radius))
