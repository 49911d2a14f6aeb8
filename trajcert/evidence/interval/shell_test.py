"""Show that the norm falls on the part of a box that lies in a shell. docs/many-states.md has the proof.

On the box the system is affine up to an interval, so the norm's growth is a quadratic, which the S-procedure
bounds. Boxes are state-major; the matrices are (rows, n, n), as `torch.linalg` wants them.
"""

from __future__ import annotations

import torch
from torch import Tensor

from trajcert.evidence.interval.axes import Axes
from trajcert.evidence.interval.multipliers import combination, multipliers
from trajcert.evidence.interval.sums import Reach
from trajcert.proof.tiling import ROUNDING
from trajcert.proof.tube import TensorNorm

# An error below this share of the sum of all terms is charged in full, and gets no variable of its own.
_NEGLIGIBLE = 1e-11
# Takes back, with room, what `outer` was enlarged by for rounding.
_CORE_MARGIN = 1e-9


def negative(quadratic: Tensor, norm: Tensor, inner: Tensor, y: Tensor) -> Tensor:
    """Whether `y` shows that xᵀGx < 0 wherever x₀ = 1, every |xᵢ| ≤ 1 and inner ≤ xᵀNx ≤ 1.

    G is `quadratic` and N is `norm`. If combination(N, y) − G is positive definite, then
    xᵀGx < Σ yᵢ xᵢ² + (yₙ − yₙ₊₁) xᵀNx, which is at most `bound` as long as y₁ … yₙ₊₁ ≥ 0.
    """
    factor, failed = torch.linalg.cholesky_ex(combination(norm, y) - quadratic)
    bound = y[:, :-1].sum(1) - inner * y[:, -1]
    terms = y.abs().sum(1) + y[:, -2:].sum(1) * norm.abs().sum((1, 2)) + quadratic.abs().sum((1, 2))
    definite = (failed == 0) & factor.sum((1, 2)).isfinite()
    return definite & (y[:, 1:] >= 0).all(1) & (bound + ROUNDING * terms < 0)


def within_ball(norm: TensorNorm, center: Tensor, outer: Tensor) -> Reach:
    """Where |z| ≤ outer, |ℓ · (z − center)| ≤ outer · ‖W⁻ᵀℓ‖₂ + |ℓ · center|."""
    return lambda slope: (
        outer * (norm.inverse.T @ slope).square().sum(1).sqrt() + (slope * center).sum(1).abs()
    )


def falls_on(
    axes: Axes, alpha: float, center: Tensor, half: Tensor, inner: Tensor, outer: Tensor
) -> tuple[Tensor, Tensor]:
    """Per box, whether the 2-norm falls faster than `alpha` where inner ≤ |z| ≤ outer; and a bad point.

    The boxes and that point are in the coordinates y of `axes`.
    An `inner` of 0 stands for the eps-ball of a system with a period: there, |z| counts as `outer`.
    With x = (1, (y − center) / half, the errors' shares), Wz = outer · u x and Wg = outer · v x.
    """
    motion, norm = axes.motion, axes.of_z
    value, jacobian, errors = axes.enclose(center, half, within_ball(axes.of_y, center, outer))
    z = torch.cat([center.T[:, :, None], torch.diag_embed(half.T), torch.diag_embed(0 * half.T)], 2)
    g = torch.cat([value.T[:, :, None], (jacobian * half).permute(2, 0, 1), errors.permute(2, 0, 1)], 2)
    z, g, form = (
        axes.matrix @ z / outer[:, None, None],
        g / outer[:, None, None],
        z.new_tensor(motion.form(alpha)),
    )
    u, v = norm.weights @ z, norm.weights @ g
    square, cross = u.mT @ u, u.mT @ v
    start = square.clone()
    start[inner == 0] = 0
    start[inner == 0, 0, 0] = 1 - _CORE_MARGIN
    quadratic = form[0, 0] * start + form[0, 1] * (cross + cross.mT) + form[1, 1] * (v.mT @ v)

    # Rounding scales with the terms, however much they cancel.
    sizes = torch.stack([part.abs().sum(2) @ norm.magnitudes.T for part in (z, g)], 1)
    terms = ((form.abs() @ sizes) * sizes).sum((1, 2))
    known, at_most = terms.isfinite(), 2 * quadratic.abs().sum(2)
    kept = (at_most > _NEGLIGIBLE * terms[:, None])[known].any(0)
    kept[: 1 + len(center)] = True
    quadratic[:, 0, 0] += at_most[:, ~kept].sum(1) + ROUNDING * terms

    quadratic, square = (part[known][:, kept][:, :, kept] for part in (quadratic, square))
    share, passed, place = (inner / outer).square()[known], torch.zeros_like(known), torch.zeros_like(half)
    y, worst = multipliers(quadratic, square, share)
    passed[known], place[:, known] = negative(quadratic, square, share, y), worst[:, 1 : 1 + len(center)].T
    return passed, center + half * place
