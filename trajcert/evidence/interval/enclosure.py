"""One step of a tube from equations: a linearisation solved exactly, and a bound on all that it leaves out.

The tube's centre is the witness: the cell's centre, moved by an exponential integrator whose error is part
of the tube. docs/method.md has the proof.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from trajcert.core.tensors import Batch, matvec
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.linear import LinearStep
from trajcert.proof.tube import Spread

# The margin is never below these shares of the box that it surrounds, along each state and along the
# widest, so that the test can be strict.
_LEAST_MARGIN, _LEAST_OF_WIDEST = 0.01, 1e-5
# A step's parts shorten a little as they multiply, by this power, since what the series leaves out adds up.
_SHORTENING, _MOST_LEVELS = 1.15, 40


@dataclass
class Section(Batch):
    """The states of each tube at one time lie in center + spread, and so in center ± extent."""

    center: Tensor
    spread: Spread
    extent: Tensor
    velocity: Tensor  # roughly that of the centre; it only places the next linearisation

    def where(self, chosen: Tensor, other: Section) -> Section:
        if chosen.all():
            return self
        parts = zip(vars(self.spread).values(), vars(other.spread).values(), strict=True)
        return Section(
            self.center.where(chosen, other.center),
            Spread(*(new.where(chosen, old) for new, old in parts)),
            self.extent.where(chosen, other.extent),
            self.velocity.where(chosen, other.velocity),
        )


class Enclosure(NamedTuple):
    """The first three are proven where `holds`. The others tell the step control how hard the step was."""

    holds: Tensor
    section: Section  # at the end of the step
    between: Tensor  # how far any run strays from its chord during the step
    stretch: Tensor  # h ‖J‖
    travel: Tensor
    linear_width: Tensor
    error: Tensor  # what the step adds to the spread
    push: Tensor  # the whole effect of the nonlinear terms


def pace(jacobian: Tensor, scale: Tensor) -> Tensor:
    """‖J‖∞ in units of `scale`, which is (states, 1)."""
    return (matvec(jacobian.abs(), scale) / scale).amax(0)


def enclose(
    field: IntervalField,
    before: Section,
    h: Tensor,
    margin: Tensor,
    scale: Tensor,
    gram: Tensor,
    part: Tensor,
) -> Enclosure:
    """Advance by `h` (rows,). `margin` (states, rows) is a guess at the effect of the nonlinear terms.

    `scale` and `gram` are those of `LinearStep` and `Spread.widen`: they bear on the width alone. So does
    `part`, the h ‖J‖ above which a row's step is cut into parts.
    """
    back = before.velocity * (h * -0.5)
    at = field.tangent(before.center - back)
    stretch, velocity = h * pace(at.jacobian, scale), matvec(at.jacobian, back).add_(at.value)
    levels = (stretch / part).log2().mul_(_SHORTENING).ceil_().nan_to_num_(0).clamp_(0, _MOST_LEVELS)
    step = LinearStep(at.jacobian, velocity, before.spread, h, levels, scale)
    spread, ahead = before.spread.mapped(step.transition), back + step.travel
    width = (extent := spread.extent()).amax(0)

    # Runs are sought near the chords between the two ends, measured from the point of linearisation.
    chords = torch.maximum(back.abs() + before.extent, ahead.abs() + extent)
    margin = torch.add(margin, chords, alpha=_LEAST_MARGIN).add_(chords.amax(0), alpha=_LEAST_OF_WIDEST)
    beside = step.bulge + margin

    def reach(slope: Tensor) -> Tensor:
        ends = ((back, before.spread), (ahead, spread))
        first, last = (matvec(slope, offset).abs_().add_(around.reach(slope)) for offset, around in ends)
        return first.maximum(last).add_(matvec(slope.abs(), beside))

    box = chords + beside
    shift, error, push = step.driven(*field.remainder(at, box, reach), margin, at.point.abs() + box)
    # The nonlinear terms stay strictly within the margin, so the set on which they were bounded holds.
    holds = ((margin - push).amin(0) > 0) & step.short & (h > 0)
    spread.widen(error, gram)
    # Over a long step the tangent would magnify what is left of a fast mode.
    onward = torch.where(levels > 0, step.travel / h, velocity.add_(matvec(at.jacobian, step.travel)))
    after = Section(before.center + step.travel + shift, spread, spread.extent(), onward)
    between = torch.add(step.bulge, push, alpha=2)
    return Enclosure(holds, after, between, stretch, step.travel, width, error, push)
