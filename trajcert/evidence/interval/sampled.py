"""Tubes of a continuous plant under a sampled controller.

The held inputs join the states, with no motion of their own. Within a period the tube is then that of a
differential equation. At each sampling instant it goes through the map that replaces the inputs, so they
stay a function of the cell's own coordinates, and the feedback is kept.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from trajcert.core.periods import periods_in
from trajcert.core.tensors import Batch
from trajcert.evidence.interval.enclosure import Section
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.flow import IntervalFlow
from trajcert.evidence.interval.maps import image, within_reach
from trajcert.proof.returns import Step
from trajcert.proof.tube import Spread, TensorNorm

_ROUNDING = 1e-15  # of a sum of two times


@dataclass
class SampledFlow(Batch):
    plant: IntervalFlow  # of the states and the inputs; its time restarts with each period
    sampler: IntervalField  # from (states, inputs) to (states, new inputs)
    norm: TensorNorm  # of the states alone
    states: int
    tau: float
    periods: Tensor  # completed so far

    @property
    def section(self) -> Section:
        """That of the states alone. The inputs began with no width, so their generators are 0."""
        whole, own = self.plant.section, slice(self.states)
        parts = vars(whole.spread).values()
        spread = Spread(*((part[own, own] if part.dim() == 3 else part[own]).contiguous() for part in parts))
        return Section(whole.center[own], spread, whole.extent[own], whole.velocity[own])

    @property
    def between(self) -> Tensor:
        return self.plant.between[: self.states]

    def step(self) -> Step:
        plant, period = self.plant, self.plant.tau
        left = period - plant.time
        # Equal steps, so that the last of a period is no sliver.
        plant.control.h = left / (left / plant.control.h).ceil()
        step = plant.step()
        due = step.valid & (step.time >= period * (1 - _ROUNDING))
        time = (self.periods * period + step.time).clamp_max(self.tau)
        last = periods_in(self.tau, period)
        valid = step.valid & (self.periods < last)
        if due.any():
            plant.restart(due, *image(self.sampler, plant.section.center, plant.section.spread))
            self.periods = self.periods + due
        # Between samples the future depends on the held input too, so no return can count there.
        size = step.size.masked_fill(~due, torch.inf)
        more = (step.more | (due & within_reach(step.center, step.half))) & (self.periods < last)
        center, half = step.center[: self.states], step.half[: self.states]
        assert step.sweep is not None, "the plant's tubes bound each state"
        sweep = torch.cat([side[: self.states] for side in step.sweep.chunk(2)])
        return Step(time, center, half, size, step.peak, valid, more, sweep)
