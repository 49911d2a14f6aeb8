"""Dormand–Prince steps from torchode, under a step control that treats every row by itself.

torchode's own loop stops the batch when one row fails, leaves the others' output uninitialised, and keeps
evaluating rows that have finished. Here a row leaves the batch when it ends or fails. Steps land on the
sample times, so that no sample is interpolated.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array

Field = Callable[[Tensor], Tensor]  # (rows, states) to their time derivatives

TOLERANCE = 1e-10  # of one step, as a share of the state's scale or of its travel, whichever is more
ESCAPE = 1e6  # a row that travels this many scales has diverged
STEPS, STEPS_PER_SAMPLE = 10_000, 20  # a row that needs more, on average, is too stiff
_ROUNDING = 8 * float(np.finfo(float).eps)


@torch.no_grad()
def integrate(
    field: Field,
    starts: Array,
    times: Array,
    counts: Array,
    scale: Array | None,
    device: torch.device,
    deadline: float,
) -> Array:
    """States (rows, times, states). Row k has its first `counts[k]` samples, or NaN from where it failed.

    `scale` is the size of the region of interest along each state, if that is known.
    """

    def tensor(array: Array) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=device)

    origin, grid = tensor(starts), tensor(times)
    out = origin.new_full((len(starts), len(times), starts.shape[1]), torch.nan)
    out[:, 0] = origin
    if len(times) < 2:
        return out.cpu().numpy()
    size = tensor(_least_size(starts) if scale is None else np.broadcast_to(scale, starts.shape))
    farthest = tensor(np.full(starts.shape[1], np.inf) if scale is None else ESCAPE * scale)
    rows = torch.arange(len(starts), device=device)
    count, filled = torch.tensor(counts, device=device), torch.ones_like(rows)
    y, t, step = origin, origin.new_zeros(len(starts)), grid[1].repeat(len(starts))

    # Imported late, since that takes a second which interval evidence never needs; and on the CPU, since
    # torchode builds its tableaux on import, on the default device.
    with torch.device("cpu"):
        import torchode

    method = torchode.Dopri5(torchode.ODETerm(lambda _t, x: field(x), with_stats=False))
    state = method.init(None, torchode.InitialValueProblem(y, t, step), None, stats={}, args=None)
    steps = 0
    while len(rows) and time.monotonic() < deadline:
        steps += 1
        target = grid[filled]
        # Equal steps up to the next sample, so that the last of them is no sliver.
        pieces = ((target - t) / step).ceil().clamp(min=1)
        dt = (target - t) / pieces
        result, _, stepped, _ = method.step(None, None, y, t, dt, state, stats={}, args=None)
        travel = torch.maximum(size, (result.y - origin).abs())
        allowed = torch.add(TOLERANCE * travel, y.abs(), alpha=_ROUNDING)
        # An infinite travel would excuse any error; multiplying by zero turns it into NaN.
        excess = (result.error_estimate.abs() / allowed + 0 * travel).amax(dim=1).nan_to_num(torch.inf)
        accept = excess <= 1
        arrived = accept & (pieces == 1)
        step = dt * (0.9 * excess**-0.2).clamp(0.2, 10)
        t = torch.where(arrived, target, torch.where(accept, t + dt, t))
        y, size = torch.where(accept[:, None], result.y, y), torch.where(accept[:, None], travel, size)
        state = method.merge_states(accept, stepped, state)
        at = arrived.nonzero()[:, 0]
        out[rows[at], filled[at]] = y[at]
        filled = filled + arrived

        going = (filled < count) & (step > _ROUNDING * target) & (size < farthest).all(dim=1)
        if steps > STEPS:
            going &= STEPS + STEPS_PER_SAMPLE * filled > steps
        if not going.all():
            at = going.nonzero()[:, 0]
            rows, count, filled, origin, size, y, t, step = (
                column[at] for column in (rows, count, filled, origin, size, y, t, step)
            )
            state = state._replace(prev_vf1=state.prev_vf1[at])
    return out.cpu().numpy()


def _least_size(starts: Array) -> Array:
    """With no scale, a state's own travel sets its tolerance. This floor only serves the first steps."""
    size = np.where(starts == 0, np.inf, np.abs(starts))
    smallest = np.minimum(size.min(axis=1, keepdims=True), 1)
    return 1e-6 * np.where(starts == 0, smallest, size)
