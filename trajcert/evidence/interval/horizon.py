"""The default tau for a system whose equations are known. A guess: no claim rests on it."""

from __future__ import annotations

import numpy as np
import torch

from trajcert.core.norms import Norm
from trajcert.core.periods import in_whole_periods
from trajcert.core.problem import Frame
from trajcert.core.tensors import state_major
from trajcert.evidence.interval.motion import Motion

# In time constants of the slowest mode, which counts as at most this many times slower than the fastest
# lasting motion.
_TIME_CONSTANTS, _STIFFEST = 12, 50
# A rate below this share of the Jacobian's largest entry is taken for none.
_NEGLIGIBLE = 1e-8
# Where a mode grows, only a refutation is to be had, and that needs runs that can be followed for all of tau.
_OF_A_GROWING_MODE = 3
# Trial runs are watched for this many times the linearisation's tau, until they are this near, as a share
# of the largest ball in the box. This share of those that get there must fit.
_TRIALS, _PATIENCE, _NEAR, _MOST_RUNS = 256, 4, 0.2, 0.98
_SPARE = 1.3  # a tube arrives later than the run in its middle
_MOST_STEPS = 1000


def default_tau(motion: Motion, frame: Frame, norm: Norm, rate: float) -> float:
    """`rate` is that of the slowest mode at the equilibrium."""
    jacobians = motion.rates(np.array([0 * frame.low, frame.low, frame.high]))[1]
    pace = max(float(np.nan_to_num(np.abs(jacobians), posinf=0).max()), 1e-300)
    if motion.period is None and rate > _NEGLIGIBLE * pace:
        # A fast mode that dies costs few steps. One that rings has to be followed through every swing.
        modes = np.linalg.eigvals(jacobians[0])
        pace = float(np.abs(modes.imag)[np.abs(modes.imag) > _STIFFEST * -modes.real].max(initial=0))
    tau = _TIME_CONSTANTS / max(abs(rate), pace / _STIFFEST)
    if motion.period is None:
        return tau
    if rate <= 0:
        return in_whole_periods(tau * _OF_A_GROWING_MODE / _TIME_CONSTANTS, motion.period)
    tau = in_whole_periods(tau, motion.period)
    return in_whole_periods(max(tau, _SPARE * _arrival(motion, frame, norm, _PATIENCE * tau)), motion.period)


def _arrival(motion: Motion, frame: Frame, norm: Norm, longest: float) -> float:
    """When runs from the box come near. A saturated loop takes far longer than its linearisation says."""
    starts = np.random.default_rng(0).uniform(frame.low, frame.high, (_TRIALS, motion.states))
    flow, near = motion.probes(norm, longest, state_major(starts, motion.device)), _NEAR / norm.reach.max()
    times = torch.full((_TRIALS,), torch.inf, dtype=torch.float64, device=motion.device)
    for _ in range(_MOST_STEPS):
        step = flow.step()
        times = torch.where(step.valid & (step.size < near), times.minimum(step.time), times)
        if not (step.more & times.isinf()).any():
            break
    times = times[times.isfinite()]
    return float(times.quantile(_MOST_RUNS)) if len(times) else 0.0
