"""Local Lipschitz and log-norm bounds over a grid of boxes."""

from __future__ import annotations

import numpy as np
import polars as pl

from trajcert.core.arrays import Array
from trajcert.core.local_bounds import LocalBounds
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, choose_norm
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.tensors import pick_device
from trajcert.core.threads import batch_threads
from trajcert.evidence.estimated import assumptions as estimated
from trajcert.evidence.estimated.model import Model, build_model

_BOXES = 4096


def grid(frame: Frame, resolution: float) -> tuple[Array, Array]:
    """Equal boxes in unit coordinates, as (centres, half-widths). They tile the box if few enough can."""
    states = len(frame.low)
    count = int(np.clip(_BOXES ** (1 / states) + 1e-9, 1, 32))
    index = np.indices((count,) * states).reshape(states, -1).T
    half = min(1 / count, resolution / 2 / states**0.5)  # a box wider than the resolution has no bound
    return frame.low + (2 * index + 1) / count, np.full(index.shape, half)


def bounds_table(model: Model, norm: Norm) -> pl.DataFrame:
    """One row per box of `grid`, in the state's own coordinates."""
    frame = model.frame
    center, half = grid(frame, model.resolution)
    jacobian, deviation = model.jacobian_bounds(center, half)
    known = np.isfinite(deviation + jacobian).all(axis=(1, 2))
    pair = [np.where(known[:, None, None], matrix, 0) for matrix in (jacobian, deviation)]
    units = frame.scale[:, None] / frame.scale
    figures = {
        "lipschitz": norm.lipschitz(*pair),
        "log_norm": norm.log_norm(*pair),
        "jacobian": (pair[0] * units).reshape(len(center), -1),
        "deviation": (pair[1] * units).reshape(len(center), -1),
    }
    table = pl.DataFrame({"center": frame.state(center), "half_width": half * frame.scale} | figures)
    return table.with_columns(pl.when(pl.Series(known)).then(pl.col(name)) for name in figures)


@batch_threads()
def survey(rollouts: Rollouts, settings: Settings, clock: Clock) -> LocalBounds:
    model = build_model(rollouts, settings, pick_device(settings.device), clock)
    frame, norm = model.frame, choose_norm(settings, model.frame, model.jacobian_at_rest())
    record, warning = estimated.calibration_record(model), estimated.distrust(model, rollouts.states)
    if warning is None and record["held_out_pairs"] < estimated.LEAST_PAIRS:
        warning = "Too few runs pass near one another to check these bounds on held-out data. Log more runs."
    return LocalBounds(
        states=rollouts.states,
        equilibrium=frame.origin,
        p=norm.p,
        weights=norm.weights / frame.scale,
        low=frame.state(frame.low),
        high=frame.state(frame.high),
        table=bounds_table(model, norm),
        calibration=record,
        assumptions=estimated.estimated_assumptions(model, rollouts.states),
        warning=warning,
    )
