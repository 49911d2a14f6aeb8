"""How long a tube's next step should be, and when to give it up.

These are guesses. Each step is verified whatever its length, so a poor one costs time or width, never truth.
They live beside the flow because an audit must take the same steps as the search did.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from trajcert.core.problem import MANY_STATES
from trajcert.core.tensors import Batch, constant, row_major
from trajcert.evidence.interval.enclosure import Enclosure, Section, pace
from trajcert.evidence.interval.field import IntervalField, Tangent

# Steps aim at this value of h‖J‖, or go further while the tube moves by less than this share of its size in
# one, as when a fast mode has died, up to this share of tau.
_STRETCH, _MOVE, _LONGEST_STEP = 0.5, 0.2, 0.05
# A step is cut into parts of at most this h‖J‖. A cell around the equilibrium gets finer ones, since the
# series' error on all of it is charged to its smallest starts.
_LONGEST_PART, _FINE_PART = 0.75, 0.1
# States are scaled by the solution of (this · ρ I − |J|) s = 1, in which ‖J‖ is at most this times the least
# that any scaling gives, ρ.
_BALANCE = 1.3
# A single run is followed to refute a claim, where every percent between the steps counts.
_FINE_STRETCH, _FINE_GRAIN = 0.15, 0.01
# A step may travel this share of the tube's width to either side of its middle, in 1-D. Travel counts as
# width in the remainder, and the number of cells grows as its power, so more states take shorter steps.
_TRAVEL = 0.6
# Any travel is allowed while the tube gains less than this share of its width per unit of h‖J‖.
_HARMLESS = 0.02
# The first step is at most this share of tau, so that a return has a choice of times.
_FIRST_STEP = 0.1
# The factor on h after a step that held, after one that failed, and after one that gave NaN. A long step
# that fails is wasted, so h grows by less than double; a failure always shortens it.
_AFTER_SUCCESS, _AFTER_FAILURE, _AFTER_NAN = (0.4, 1.8), (0.2, 0.6), 0.3
# The next margin is this many times what the last step would have needed at the new length.
_SAFETY = 1.4
# A tube whose width grows by more than this many times h‖J‖ per step, plus this share, feeds on its own
# width.
_RUNAWAY, _RUNAWAY_FLOOR = 2.5, 0.1
# A tube is given up when its error is this wide beside the box and the cell's image, or it is this far out,
# or this slow.
_WIDEST, FARTHEST, _MOST_STEPS, _MOST_RETRIES = 1.5, 100.0, 20_000, 8


def _stride(center: Tensor) -> float:
    return float(2 * _TRAVEL / len(center) ** 1.5)


@lru_cache(maxsize=4)
def _scale(field: IntervalField, states: int) -> Tensor:
    """Units in which the Jacobian is small, near the equilibrium and halfway to two corners."""
    points = constant(np.outer(np.ones(states), [0, -0.5, 0.5]), field.device)
    sizes = row_major(field.tangent(points).jacobian.abs().nan_to_num(0, 0)).mean(axis=0)
    least = np.abs(np.linalg.eigvals(sizes)).max()
    if not least > 1e-6 * sizes.max():
        return constant(np.ones((states, 1)), field.device)
    scale = np.linalg.solve(_BALANCE * np.eye(states) - sizes / least, np.ones((states, 1)))
    return constant((scale / scale.max()).clip(1e-9), field.device)


@dataclass
class StepControl(Batch):
    field: IntervalField
    tau: float
    grain: float  # the least width, relative to the state, at which steps are sized
    part: Tensor
    h: Tensor
    margin: Tensor  # the room to leave for the nonlinear terms in the next step
    retries: Tensor
    steps: int = 0

    @staticmethod
    def start(field: IntervalField, at: Tangent, half: Tensor, tau: float, grain: float) -> StepControl:
        width = torch.maximum(half.amax(0), grain * at.point.abs().amax(0))
        by_stretch, by_travel = (
            pace(at.jacobian, _scale(field, len(half))) / _STRETCH,
            at.value.abs().amax(0) / (_stride(half) * width),
        )
        h = 1 / torch.maximum(by_stretch, by_travel).clamp_min(1 / (_FIRST_STEP * tau))
        around = (2 * at.point.abs() < half).all(0) & (len(half) >= MANY_STATES)
        part = torch.full_like(h, _LONGEST_PART).masked_fill(around, _FINE_PART)
        middle, radius = field.remainder(at, half + h / 2 * at.value.abs())
        return StepControl(field, tau, grain, part, h, 2 * h * (middle.abs() + radius), torch.zeros_like(h))

    @property
    def scale(self) -> Tensor:
        return _scale(self.field, len(self.margin))

    def update(self, before: Section, step: Enclosure, h: Tensor, time: Tensor, now: Section) -> Tensor:
        """Size the next step. Returns which tubes, `now` after `step` from `before`, should go on."""
        after, travel = step.section, step.travel.abs().amax(0)
        distance = after.center.abs().amax(0)
        width = torch.maximum(step.linear_width, self.grain * distance)
        turned = (after.spread.generators - before.spread.generators).abs_().sum(1).amax(0)
        moved = torch.maximum((turned + travel) / (distance + width), turned / width) / _MOVE
        effort = step.stretch.fmin(_STRETCH * moved.maximum(h / (_LONGEST_STEP * self.tau)))
        gain = step.error.amax(0) / width
        factor = torch.maximum(_stride(now.center) * width / travel, (_HARMLESS * effort / gain).sqrt())
        factor = factor.minimum((_FINE_STRETCH if 0 < self.grain <= _FINE_GRAIN else _STRETCH) / effort)
        factor = torch.where(
            step.holds, factor.clamp(*_AFTER_SUCCESS), factor.clamp(*_AFTER_FAILURE)
        ).nan_to_num(_AFTER_NAN)
        self.margin = (_SAFETY * factor * factor.clamp_min(1).square() * step.push).nan_to_num(0, 0)
        self.retries, self.steps = (self.retries + 1) * ~step.holds, self.steps + 1

        lost = step.holds & (gain > _RUNAWAY * effort + _RUNAWAY_FLOOR)
        lost |= ~(now.spread.box.amax(0) < _WIDEST * now.spread.sides.amax(0).clamp_min(1))
        crawling = ~(h * factor * _MOST_STEPS > time)  # as towards a point where f is undefined
        near = now.center.abs().amax(0) < (FARTHEST if self.steps < _MOST_STEPS else 0)
        more = ~lost & ~crawling & near & (self.retries < _MOST_RETRIES)
        # A tube that is given up stays in its batch for a while, and must not make that double its steps.
        self.h = h * factor.where(more, factor.fmin(_STRETCH / step.stretch))
        return more
