"""Guess the multipliers of the S-procedure in shell_test.py, which verifies them. These need not be right.

They solve a small semidefinite program per box. Solvers take one program per call, and there are thousands,
so this is the primal-dual method of Helmberg, Rendl, Vanderbei and Wolkowicz (1996), on (rows, n, n) batches.
"""

from __future__ import annotations

import torch
from torch import Tensor

# About ten steps are usual.
_MOST_STEPS = 40
# A step goes at most this share of the way to the edge of the cone.
_TO_THE_EDGE = 0.9
# The gap aimed at, as a share of the present one, after a full step and after a blocked one.
_CENTRING = (0.1, 0.7)
# The primal value shows that no multipliers exist once its first infeasibility has shrunk to this share.
_FEASIBLE = 0.01


def _diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=1, dim2=2)


def combination(norm: Tensor, y: Tensor) -> Tensor:
    """diag(y₀ … yₙ₋₁) + (yₙ − yₙ₊₁) N."""
    total = norm * (y[:, -2] - y[:, -1])[:, None, None]
    _diagonal(total).add_(y[:, :-2])
    return total


def _inverse_root(matrices: Tensor) -> Tensor:
    identity = torch.eye(matrices.shape[1], dtype=matrices.dtype, device=matrices.device)
    return torch.linalg.solve_triangular(torch.linalg.cholesky_ex(matrices)[0], identity, upper=False)


def _step_length(inverse_root: Tensor, change: Tensor, relative: Tensor) -> Tensor:
    """Keeps a matrix definite and some numbers positive, by Gershgorin's bound on the least eigenvalue."""
    scaled = inverse_root @ change @ inverse_root.mT
    diagonal, n = _diagonal(scaled), scaled.shape[1]
    mean = diagonal.mean(1)
    by_spread = ((scaled.square().sum((1, 2)) / n - mean * mean).clamp_min(0) * (n - 1)).sqrt() - mean
    shrink = by_spread.minimum((scaled.abs().sum(2) - diagonal.abs() - diagonal).amax(1))
    return (_TO_THE_EDGE / shrink.maximum(-relative[:, 1:].amin(1)).clamp_min(_TO_THE_EDGE))[:, None]


def _newton_matrix(inverse: Tensor, primal: Tensor, norm: Tensor) -> Tensor:
    left = inverse @ norm
    side, corner = (left * primal).sum(2), (left * (norm @ primal)).sum((1, 2))[:, None]
    top = torch.cat([inverse * primal, side[:, :, None], -side[:, :, None]], 2)
    bottom = torch.cat([side, corner, -corner], 1)[:, None]
    return torch.cat([top, bottom, -bottom], 1)


def multipliers(quadratic: Tensor, norm: Tensor, inner: Tensor) -> tuple[Tensor, Tensor]:
    """Seek a y that `negative` in shell_test.py accepts for these arguments.

    Returns y, and a point at which the quadratic is about its largest.
    """
    count, n, _ = quadratic.shape
    cost, signed = quadratic.new_ones((count, n + 2)), quadratic.new_ones(n + 2)
    cost[:, -1], signed[0] = -inner, 0
    dominant = quadratic.abs().sum(2)
    unit = dominant.mean(1, keepdim=True)
    y = torch.cat(
        [dominant + unit, unit.expand(-1, 2) / _diagonal(norm).sum(1, keepdim=True).clamp_min(1)], 1
    )
    primal, spare = torch.diag_embed(torch.ones_like(dominant)), signed * unit / y
    found, worst, rows = y.clone(), 0 * dominant, torch.arange(count, device=y.device)
    centring, infeasible = torch.full_like(unit, _CENTRING[0]), torch.ones_like(unit)
    for _ in range(_MOST_STEPS):
        slack = combination(norm, y) - quadratic
        root = _inverse_root(slack)
        inverse, barrier = root.mT @ root, (signed / y).nan_to_num(0)
        aim = centring * ((slack * primal).sum((1, 2)) + (spare * y).sum(1))[:, None] / (2 * n + 1)
        matrix, along = _newton_matrix(inverse, primal, norm), (inverse * norm).sum((1, 2))[:, None]
        _diagonal(matrix).add_(spare * barrier)
        pull = torch.cat([_diagonal(inverse), along, -along], 1) + barrier
        d_y = torch.linalg.solve_ex(matrix, aim * pull - cost)[0]
        d_slack = combination(norm, d_y)
        turned = primal @ d_slack @ inverse
        d_primal = aim[:, :, None] * inverse - primal - (turned + turned.mT) / 2
        d_spare = (aim - spare * d_y) * barrier - spare
        dual_length = _step_length(root, d_slack, d_y / y)
        length = _step_length(_inverse_root(primal), d_primal, d_spare / spare)
        y, primal, spare = (
            y + dual_length * d_y,
            primal + length[:, :, None] * d_primal,
            spare + length * d_spare,
        )
        centring = (1 - dual_length.minimum(length)).square().clamp(*_CENTRING)
        found[rows], worst[rows], infeasible = y, primal[:, 0], infeasible * (1 - length)
        hopeless = ((primal * quadratic).sum((1, 2)) > 0) & (infeasible[:, 0] < _FEASIBLE)
        going = (((y * cost).sum(1) >= 0) & ~hopeless).nonzero()[:, 0]
        if not len(going):
            break
        rows, y, primal, spare, quadratic, norm, cost, centring, infeasible = (
            part[going] for part in (rows, y, primal, spare, quadratic, norm, cost, centring, infeasible)
        )
    return found, worst
