"""How long a tube's next step should be, and when to give it up.

These are guesses. Each step is verified whatever its length, so a poor one costs time or width, never truth.
They live beside the flow because an audit must take the same steps as the search did.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from trajcert.core.tensors import Batch
from trajcert.evidence.interval.enclosure import Enclosure
from trajcert.evidence.interval.field import IntervalField, Tangent

# Steps aim at this value of h‖J‖∞; the enclosure holds up to 1.
_STRETCH = 0.5
# A single run is followed to refute a claim, where every percent between the steps counts.
_FINE_STRETCH = 0.15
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
# A tube is given up when it is this wide, in half-widths of the box, or this far out, or this slow.
_WIDEST, FARTHEST, _MOST_STEPS, _MOST_RETRIES = 1.5, 100.0, 20_000, 8


def _stride(center: Tensor) -> float:
    return float(2 * _TRAVEL / len(center) ** 1.5)


@dataclass
class StepControl(Batch):
    grain: float  # the least width, relative to the state, at which steps are sized
    h: Tensor
    margin: Tensor  # the room to leave for the nonlinear terms in the next step
    retries: Tensor
    steps: int = 0

    @staticmethod
    def start(field: IntervalField, at: Tangent, half: Tensor, tau: float, grain: float) -> StepControl:
        width = torch.maximum(half.amax(0), grain * at.point.abs().amax(0))
        by_stretch, by_travel = (
            at.jacobian.abs().sum(1).amax(0) / _STRETCH,
            at.value.abs().amax(0) / (_stride(half) * width),
        )
        h = 1 / torch.maximum(by_stretch, by_travel).clamp_min(1 / (_FIRST_STEP * tau))
        middle, radius = field.remainder(at, half + h / 2 * at.value.abs())
        return StepControl(grain, h, 2 * h * (middle.abs() + radius), torch.zeros_like(h))

    def update(self, step: Enclosure, h: Tensor, time: Tensor, center: Tensor, extent: Tensor) -> Tensor:
        """Size the next step. Returns which tubes, now at `center` ± `extent`, are worth following on."""
        width = torch.maximum(step.linear_width, self.grain * step.section.center.abs().amax(0))
        gain = step.error.amax(0) / width
        slack = _stride(center) * width / step.travel.abs().amax(0)
        factor = torch.maximum(slack, (_HARMLESS * step.stretch / gain).sqrt())
        factor = factor.minimum((_FINE_STRETCH if self.grain else _STRETCH) / step.stretch)
        factor = torch.where(
            step.holds, factor.clamp(*_AFTER_SUCCESS), factor.clamp(*_AFTER_FAILURE)
        ).nan_to_num(_AFTER_NAN)
        self.h, self.margin = (
            h * factor,
            (_SAFETY * factor * factor.clamp_min(1).square() * step.push).nan_to_num(0, 0),
        )
        self.retries, self.steps = (self.retries + 1) * ~step.holds, self.steps + 1

        lost = (step.holds & (gain > _RUNAWAY * step.stretch + _RUNAWAY_FLOOR)) | ~(extent.amax(0) < _WIDEST)
        crawling = ~(self.h * _MOST_STEPS > time)  # as towards a point where f is undefined
        near = center.abs().amax(0) < (FARTHEST if self.steps < _MOST_STEPS else 0)
        return ~lost & ~crawling & near & (self.retries < _MOST_RETRIES)
