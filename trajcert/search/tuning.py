"""Choose the norm that falls on the largest ball. This only samples; evidence/interval/ball.py proves.

The norm's matrix P = WᵀW solves a Lyapunov equation for a free Q = LᵀL, so the linearisation falls at the
rate whatever L is, however stiff the system. Bending uses up a share of that fall, the *load*, which must
stay below 1. Points climb towards the highest load, the radius follows the worst of them, and Adam moves L.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.norms import Norm
from trajcert.core.tensors import constant, row_major
from trajcert.evidence.interval.motion import Motion

_CLIMBERS, _RESEEDED = 256, 16
# Climbers move by up to this angle per step, in the coordinates in which Q is round.
_STRIDE = 0.2
# The radius changes by the highest load to this power, and within these factors, per step.
_FOLLOWING, _RADIUS_FACTORS = -0.4, (0.75, 1.1)
# Where the equations are undefined, the load counts as this.
_UNDEFINED_LOAD = 10.0
# Steps in which only the climbers and the radius move: before tuning, and to measure a given norm.
_WARM_UP, _MEASURING = 20, 80
# A ball that still holds few starts after the first steps gets the further ones.
_TUNING_STEPS, _FURTHER_STEPS = 300, 1500
_LEARNING_RATE, _MOMENTUM, _MEMORY = 0.12, 0.8, 0.99
# How sharply the highest loads are singled out, and how sharply a start counts as inside the ball or not.
_SHARPNESS, _EDGE = 60.0, 8.0
# A ball that holds fewer starts than this would grow towards the nearest alone, so its volume counts instead.
_FEW_INSIDE = 10
# A penalty on directions that barely fall, where the intervals of the proof would have no room.
_CAUTION = 0.02
# Where the load hardly grows with the radius, it is taken to grow at least this fast.
_LEAST_SLOPE = 0.03


def _fall_operator(motion: Motion, alpha: float, states: int) -> Array:
    """Maps P to the Q for which zᵀQz is how much the linearisation falls faster than `alpha`; both flat."""
    jacobian = row_major(motion.linearise(constant(np.zeros((states, 1)), motion.device))[1])[0]
    form, sides = motion.form(alpha), (np.eye(states), jacobian.T)
    return -np.sum([form[i, j] * np.kron(sides[i], sides[j]) for i in (0, 1) for j in (0, 1)], axis=0)


class _Climbers:
    """Points of the ball: each a direction in the coordinates L z, and a share of the radius."""

    def __init__(self, motion: Motion, alpha: float, states: int, radius: float, seed: int) -> None:
        self.motion, self.form, self.radius = motion, motion.form(alpha), radius
        self.rng = np.random.default_rng(seed)
        self.direction, self.share = self.rng.standard_normal((_CLIMBERS, states)), np.ones(_CLIMBERS)

    def step(self, gram: Tensor, root: Tensor, farthest: float) -> Tensor:
        """Move the points and the radius. Returns how far the radius must shrink, in terms of P and L."""
        ray = torch.linalg.solve(root.detach(), torch.tensor(self.direction).T).T
        size = torch.tensor(self.radius * self.share)
        z = ray * (size / ((ray @ gram) * ray).sum(1).sqrt())[:, None]
        load, slope = self._load(z if z.requires_grad else z.requires_grad_(), gram, root)
        here, worst = z.detach().numpy(), float(load.detach().max())
        outward = (slope * here).sum(1)
        self._climb(slope - (outward / size.numpy() ** 2)[:, None] * (here @ gram.detach().numpy()), root)
        self.share = np.clip(
            self.share + self.rng.uniform(0, _STRIDE / 5, _CLIMBERS) * np.sign(outward), 0.05, 1
        )
        idle = np.argsort(load.detach().numpy())[:_RESEEDED]
        self.direction[idle] = self.rng.standard_normal((_RESEEDED, len(gram)))
        self.share[idle] = self.rng.uniform(0.3, 1.5, _RESEEDED).clip(max=1)
        self.radius = min(farthest, self.radius * np.clip(max(worst, 1e-9) ** _FOLLOWING, *_RADIUS_FACTORS))
        weights = (load.detach() * (_SHARPNESS / max(worst, 1))).softmax(0)
        return weights @ load / max(float(weights.numpy() @ outward), _LEAST_SLOPE)

    def _load(self, z: Tensor, gram: Tensor, root: Tensor) -> tuple[Tensor, Array]:
        """The load at each row of `z`, and its gradient there."""
        points = constant(z.detach().numpy().T, self.motion.device)
        value, jacobian = (torch.tensor(row_major(part)) for part in self.motion.linearise(points))
        known = (value.sum(1) + jacobian.sum((1, 2))).isfinite()
        value, jacobian = value.where(known[:, None], 0), jacobian.where(known[:, None, None], 0)
        g = value + (jacobian * (z - z.detach())[:, None]).sum(2)
        by_state, by_image = ((a * z + b * g) @ gram for a, b in self.form.tolist())
        scale = (z @ root.T).square().sum(1)
        if self.motion.period is None:
            # Where a high gain saturates, runs fall far slower than the linearisation, and yet fall well.
            # No run falls faster than one that heads straight for the equilibrium.
            sizes = ((z @ gram) * z).sum(1) * ((g @ gram) * g).sum(1)
            scale = scale.minimum(2 * sizes.clamp_min(1e-300).sqrt())
        excess = (by_state * z + by_image * g).sum(1) / scale
        slope = torch.autograd.grad(excess.sum(), z, retain_graph=True)[0]
        return (1 + excess).where(known, _UNDEFINED_LOAD), (slope * known[:, None]).numpy()

    def _climb(self, slope: Array, root: Tensor) -> None:
        uphill = np.linalg.solve(root.detach().numpy().T, slope.T).T
        uphill /= np.linalg.norm(uphill, axis=1, keepdims=True) + 1e-300
        self.direction /= np.linalg.norm(self.direction, axis=1, keepdims=True)
        self.direction += uphill * _STRIDE * np.exp(self.rng.uniform(-2.5, 0, (_CLIMBERS, 1)))


@torch.inference_mode(False)
@torch.enable_grad()
def sampled_radius(motion: Motion, norm: Norm, alpha: float, farthest: float, seed: int) -> float:
    """About the radius, up to `farthest`, within which a 2-norm falls at `alpha`; 0 if it fails near 0."""
    gram = norm.weights.T @ norm.weights
    values, vectors = np.linalg.eigh(
        (_fall_operator(motion, alpha, len(gram)) @ gram.ravel()).reshape(gram.shape)
    )
    if not values[0] > 0:
        return 0.0
    climbers = _Climbers(motion, alpha, len(gram), farthest / 4, seed)
    for _ in range(_MEASURING):
        climbers.step(torch.tensor(gram), torch.tensor((vectors * np.sqrt(values)).T), farthest)
    return climbers.radius


def _shortfall(ratios: Tensor, gram: Tensor, whole: bool) -> Tensor:
    """How much the radius must grow, in logarithm, given the squared norms of the starts over its square."""
    if whole:
        return ratios.square().mean().log() / 4
    inside = (1 + ratios ** (_EDGE / 2)).reciprocal().detach()
    if inside.sum() < _FEW_INSIDE:
        return gram.logdet() / (2 * len(gram))
    at_the_edge = (inside * (1 - inside)).clamp_min(1e-300)
    return at_the_edge @ ratios.log() / (2 * at_the_edge.sum())


@torch.inference_mode(False)
@torch.enable_grad()
def tuned_weights(
    motion: Motion, starts: Array, alpha: float, whole: bool, seed: int, go_on: Callable[[], bool]
) -> Array:
    """Weights whose unit ball is about the largest that falls at `alpha`, which is below the slowest rate.

    It is shaped to hold as many of `starts` as it can or, with `whole`, to come closest to them all.
    """
    states, points = starts.shape[1], torch.tensor(starts)
    operator, identity = _fall_operator(motion, alpha, states), torch.eye(states, dtype=torch.float64)
    first = np.linalg.solve(
        _fall_operator(motion, (alpha + motion.slowest_rate) / 2, states), np.eye(states).ravel()
    )
    root = torch.tensor(np.linalg.cholesky((operator @ first).reshape(states, states)).T)
    solver, climbers = torch.tensor(np.linalg.inv(operator)), _Climbers(motion, alpha, states, 0.1, seed)
    mean, square = 0 * identity, 0 * identity
    for step in range(-_WARM_UP, _TUNING_STEPS + _FURTHER_STEPS):
        change = torch.zeros_like(identity, requires_grad=True)
        moved = (identity + change) @ root
        gram = (solver @ (moved.T @ moved).ravel()).view(states, states)
        moved, gram = moved / gram.trace().sqrt(), (gram + gram.T) / (2 * gram.trace())
        sizes = ((points @ gram) * points).sum(1)
        loss = climbers.step(gram, moved, 2 * float(sizes.detach().max().sqrt()))
        if step < 0:
            continue
        holds_few = not whole and int((sizes < climbers.radius**2).sum()) < _FEW_INSIDE
        if not go_on() or (step == _TUNING_STEPS and not holds_few):
            break
        loss = loss + _shortfall(sizes / climbers.radius**2, gram, whole)
        loss = loss + _CAUTION * torch.linalg.solve(moved.T @ moved, gram).trace().log()
        gradient = torch.autograd.grad(loss, change)[0].nan_to_num(0, 0, 0)
        gradient /= gradient.norm().clamp_min(1)
        mean, square = gradient.lerp(mean, _MOMENTUM), gradient.square().lerp(square, _MEMORY)
        done = step / _TUNING_STEPS if step < _TUNING_STEPS else (step - _TUNING_STEPS) / _FURTHER_STEPS
        pace = _LEARNING_RATE / math.sqrt(states) * min(1, 2 * (1 - done)) ** 2
        update = identity - pace * mean / ((square / (1 - _MEMORY ** (step + 1))).sqrt() + 1e-8)
        root, climbers.direction = update @ moved.detach(), climbers.direction @ update.numpy().T
    return np.asarray(np.linalg.cholesky(gram.detach().numpy()).T / climbers.radius)
