"""A ball that travels with a witness run and grows by exp(L t)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.core.tensors import Batch, constant, state_major
from trajcert.proof.returns import Step, faces, swept
from trajcert.proof.tube import TensorNorm

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Growth:
    """Runs draw apart no faster than exp(lipschitz · t), within the box enlarged by the factor `extent`."""

    lipschitz: float
    extent: float = math.inf


class Leg(NamedTuple):
    """A batch of witnesses, from one sample to the next. All but `time` and the masks are per state."""

    time: Tensor
    point: Tensor
    noise: Tensor  # the run is within this of `point`; the next leg does not inherit it
    slip: Tensor  # the run ended within this of `point`, and the next leg starts afresh from there
    sag: Tensor  # the run stayed within this of its chord
    valid: Tensor
    more: Tensor


class Runs(Batch, ABC):
    @abstractmethod
    def advance(self) -> Leg: ...


class Balls:
    """What all balls of one problem share. With `land_in_box`, no return outside the box counts."""

    def __init__(
        self, problem: Problem, growth: Growth, device: torch.device, land_in_box: bool = False
    ) -> None:
        self.problem, self.growth, self.device, self.land_in_box = problem, growth, device, land_in_box
        self.norm = TensorNorm(problem.norm, device)
        self.reach = constant(problem.norm.reach[:, None], device)
        self.middle = constant((problem.frame.low + problem.frame.high)[:, None] / 2, device)

    def bounds(self, point: Tensor, noise: Tensor, radius: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Of balls around point ± noise: a box's half-widths, the largest norm, and the largest gauge."""
        half = self.reach * radius + noise
        size = (self.norm.of_point(point) + self.norm.of_box(noise) + radius) * (1 + _ROUNDING)
        return half, size, ((point - self.middle).abs() + half).amax(0) + _ROUNDING

    def start(self, runs: Runs, first: Array, noise: Array, center: Array, half: Array) -> BallFlow:
        """Balls that hold the cells, around runs that begin within `noise` of `first`."""
        norm = self.problem.norm
        radius = constant(norm.ceiling(center - first, half + noise), self.device)
        point = state_major(first, self.device)
        width, size, span = self.bounds(point, state_major(noise, self.device), radius)
        widest = constant(norm.ceiling(center, half), self.device)
        return BallFlow(self, runs, torch.zeros_like(radius), radius, size, span, widest, faces(point, width))


@dataclass
class BallFlow(Batch):
    balls: Balls
    runs: Runs
    time: Tensor
    radius: Tensor
    size: Tensor
    span: Tensor
    widest: Tensor  # a ball this large is no return
    faces: Tensor  # of the box around the ball

    def step(self) -> Step:
        balls, growth, leg = self.balls, self.balls.growth, self.runs.advance()
        radius = self.radius * (growth.lipschitz * (leg.time - self.time)).exp()
        radius += balls.norm.of_box(leg.slip)
        half, size, span = balls.bounds(leg.point, leg.noise, radius)
        # The norm along a chord and the radius are both convex in time, so their sum peaks at an end.
        peak = torch.maximum(self.size, size) + balls.norm.of_box(leg.sag)
        # The bound on the radius holds only while the whole ball stays where L does.
        valid = leg.valid & (torch.maximum(self.span, span) + leg.sag.amax(0) < growth.extent)
        more = valid & leg.more & ((radius < self.widest) | (growth.lipschitz < 0))
        self.time, self.radius, self.size, self.span = leg.time, radius, size, span
        if balls.land_in_box:
            size = size.masked_fill(span > 1, math.inf)
        before, self.faces = self.faces, faces(leg.point, half)
        return Step(leg.time, leg.point, half, size, peak, valid, more, swept(before, self.faces, leg.sag))
