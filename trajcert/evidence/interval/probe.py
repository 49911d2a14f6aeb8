"""Plain runs from single points. They guide the search and prove nothing."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from trajcert.core.tensors import Batch
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.step_control import FARTHEST
from trajcert.proof.returns import Step
from trajcert.proof.tube import TensorNorm

_STRETCH = 0.35
_MOST_STEPS = 5000


@dataclass
class ProbeFlow(Batch):
    """Classical Runge–Kutta, with each row's step sized from how fast its stages change."""

    field: IntervalField
    norm: TensorNorm
    tau: float
    z: Tensor
    time: Tensor
    h: Tensor
    steps: int = 0

    @staticmethod
    def start(field: IntervalField, norm: TensorNorm, tau: float, z: Tensor) -> ProbeFlow:
        pace = field.tangent(z).jacobian.abs().sum(1).amax(0).clamp_min(10 / tau)
        return ProbeFlow(field, norm, tau, z, torch.zeros_like(pace), 0.5 * _STRETCH / pace)

    def step(self) -> Step:
        z, h, f = self.z, torch.minimum(self.h, self.tau - self.time), self.field.value
        k1 = f(z)
        k2 = f(torch.addcmul(z, k1, h, value=0.5))
        k3 = f(torch.addcmul(z, k2, h, value=0.5))
        k4 = f(torch.addcmul(z, k3, h))
        self.z, self.time = torch.addcmul(z, k1 + k4 + 2 * (k2 + k3), h, value=1 / 6), self.time + h
        change = (k2 - k1).abs().amax(0)
        stretch = 2 * torch.maximum(change / k1.abs().amax(0), (k3 - k2).abs().amax(0) / change).nan_to_num(0)
        self.h, self.steps = (
            (h * (_STRETCH / stretch).clamp(0.3, 1.5)).clamp_max(self.tau / 10),
            self.steps + 1,
        )
        size = self.norm.of_point(self.z)
        valid = self.z.abs().amax(0) < (FARTHEST if self.steps < _MOST_STEPS else 0)
        return Step(
            self.time,
            self.z,
            torch.zeros_like(z),
            size,
            size,
            valid,
            valid & (self.time < self.tau * (1 - 1e-12)),
        )
