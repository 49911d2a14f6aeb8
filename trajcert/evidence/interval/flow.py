"""Tubes from equations: verified steps, of the lengths that the step control guesses."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from trajcert.core.tensors import Batch
from trajcert.evidence.interval.enclosure import Section, enclose
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.step_control import StepControl
from trajcert.proof.returns import Step, faces, swept
from trajcert.proof.tube import Spread, TensorNorm


@dataclass
class IntervalFlow(Batch):
    field: IntervalField
    norm: TensorNorm
    tau: float
    control: StepControl
    section: Section
    size: Tensor
    time: Tensor
    between: Tensor  # how far the last step's tube strayed from its chord

    @staticmethod
    def start(
        field: IntervalField, norm: TensorNorm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0
    ) -> IntervalFlow:
        at, spread = field.tangent(center), Spread.of_box(half)
        control, size = StepControl.start(field, at, half, tau, grain), norm.of_set(center, spread)
        section = Section(center, spread, half, at.value)
        return IntervalFlow(field, norm, tau, control, section, size, torch.zeros_like(size), 0 * half)

    def step(self) -> Step:
        """Where a step does not hold, the tube stays put and tries a shorter one next."""
        h = torch.minimum(self.control.h, self.tau - self.time)
        before = self.section
        step = enclose(
            self.field,
            before,
            h,
            self.control.margin,
            self.control.scale,
            self.norm.metric,
            self.control.part,
        )
        after, size = step.section, self.norm.of_set(step.section.center, step.section.spread)
        peak = torch.maximum(self.size, size) + self.norm.of_box(step.between)
        sweep = swept(faces(before.center, before.extent), faces(after.center, after.extent), step.between)
        self.section, self.size = after.where(step.holds, self.section), size.where(step.holds, self.size)
        self.time, self.between = self.time + h * step.holds, step.between
        more = self.control.update(before, step, h, self.time, self.section)
        more &= self.time < self.tau * (1 - 1e-12)
        return Step(
            self.time.clamp_max(self.tau), after.center, after.extent, size, peak, step.holds, more, sweep
        )

    def restart(self, rows: Tensor, center: Tensor, spread: Spread) -> None:
        """Go on from a new cross-section, at time 0, in the marked rows."""
        self.section = Section(center, spread, spread.extent(), self.field.value(center)).where(
            rows, self.section
        )
        self.size, self.time = self.norm.of_set(center, spread).where(rows, self.size), self.time * ~rows
