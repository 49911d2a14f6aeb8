"""How equations move a state: as a flow or as a map. sampled_motion.py adds the sampled loop.

State-major throughout, in unit coordinates.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from trajcert.core.equations import Equations
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.flow import IntervalFlow
from trajcert.evidence.interval.maps import MapFlow, MapProbe
from trajcert.evidence.interval.motion_base import Motion
from trajcert.evidence.interval.probe import ProbeFlow
from trajcert.evidence.interval.relative import Sectioned
from trajcert.evidence.interval.sampled_motion import SampledMotion
from trajcert.proof.returns import Flow
from trajcert.proof.tube import Spread, TensorNorm

# Where the fastest mode times tau is above this, plain steps would be so many that a probe is the tube of a
# point instead. Its steps are sized as for a tube this wide beside the state.
_STIFF, _PROBE_GRAIN = 300, 0.1


class FlowMotion(Motion):
    def __init__(self, equations: Equations, frame: Frame, device: torch.device) -> None:
        super().__init__(IntervalField(equations, frame, device), equations)

    def tubes(self, norm: Norm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0) -> Sectioned:
        return IntervalFlow.start(self.field, TensorNorm(norm, self.device), tau, center, half, grain)

    def probes(self, norm: Norm, tau: float, z: Tensor) -> Flow:
        if np.abs(np.linalg.eigvals(self.at_rest)).max() * tau > _STIFF:
            return self.tubes(norm, tau, z, torch.zeros_like(z), _PROBE_GRAIN)
        return ProbeFlow.start(self.field, TensorNorm(norm, self.device), tau, z)


class MapMotion(Motion):
    period: float

    def __init__(self, equations: Equations, frame: Frame, device: torch.device) -> None:
        super().__init__(IntervalField(equations, frame, device), equations)

    def tubes(self, norm: Norm, tau: float, center: Tensor, half: Tensor, grain: float = 0.0) -> Sectioned:  # noqa: ARG002
        return MapFlow(
            self.field, TensorNorm(norm, self.device), self.period, tau, center, Spread.of_box(half)
        )

    def probes(self, norm: Norm, tau: float, z: Tensor) -> Flow:
        return MapProbe.start(self.field.value, TensorNorm(norm, self.device), self.period, tau, z)


def motion_of(equations: Equations, frame: Frame, device: torch.device) -> Motion:
    kind = FlowMotion if equations.period is None else MapMotion if equations.is_map else SampledMotion
    return kind(equations, frame, device)
