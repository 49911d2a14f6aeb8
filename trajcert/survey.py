"""Local Lipschitz and log-norm bounds over a grid of boxes."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from trajcert.arrays import Array
from trajcert.certifier.logged import StepBounds
from trajcert.certifier.tensors import pick_device
from trajcert.certifier.track import Track
from trajcert.engine import estimated
from trajcert.estimator.model import Model, build_model
from trajcert.local_bounds import LocalBounds
from trajcert.norms import Norm
from trajcert.problem import Frame, choose_norm
from trajcert.progress import Clock
from trajcert.rollouts import Rollouts
from trajcert.settings import Settings
from trajcert.threads import batch_threads

_BOXES = 4096


def grid(frame: Frame) -> tuple[Array, Array]:
    """Equal boxes that tile the box, as (centres, half-widths) in unit coordinates."""
    states = len(frame.low)
    count = int(np.clip(_BOXES ** (1 / states) + 1e-9, 1, 32))
    index = np.indices((count,) * states).reshape(states, -1).T
    return frame.low + (2 * index + 1) / count, np.full(index.shape, 1 / count)


def jacobian_bounds(track: Track, bounds: StepBounds, center: Array, half: Array) -> tuple[Array, Array]:
    """(J, D) on each box, from the nearest logged step; NaN beyond the resolution."""
    steps = np.flatnonzero(bounds.patch >= 0)
    middles = (track.z[steps] + track.z[steps + 1]) / 2
    nearest = KDTree(middles).query(center)[1]
    reach = np.abs(center - middles[nearest]) + half
    level = np.searchsorted(bounds.radii, reach.max(axis=1)).clip(max=len(bounds.radii) - 1)
    deviation = bounds.within(bounds.patch[steps[nearest]], level, reach)
    deviation[np.linalg.norm(reach, axis=1) > bounds.resolution] = np.nan
    return bounds.jacobian[steps[nearest]], deviation


def bounds_table(frame: Frame, norm: Norm, jacobian: Array, deviation: Array) -> pl.DataFrame:
    """One row per box of `grid`, in the state's own coordinates."""
    center, half = grid(frame)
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


def model_table(model: Model, norm: Norm) -> pl.DataFrame:
    center, half = grid(model.frame)
    if model.bounds is None:
        unknown = np.full((*center.shape, center.shape[1]), np.nan)
        return bounds_table(model.frame, norm, unknown, unknown)
    return bounds_table(model.frame, norm, *jacobian_bounds(model.track, model.bounds, center, half))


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
        table=model_table(model, norm),
        calibration=record,
        assumptions=estimated.estimated_assumptions(model, rollouts.states),
        warning=warning,
    )
