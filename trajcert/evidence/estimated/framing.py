"""A first equilibrium, box and pace, read from the logs without a model."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.problem import Frame, given_frame, rough_spans
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.smoothing import SIGMAS
from trajcert.core.thin_boxes import spans_of_runs


def _stretch_means(rollouts: Rollouts, begin: float, end: float) -> tuple[Array, Array]:
    """Each run's mean state and mean distance from it, between two shares of its samples."""
    first, lengths = rollouts.offsets[:-1], np.diff(rollouts.offsets)
    rows = first[:, None] + ((lengths[:, None] - 1) * np.linspace(begin, end, 41)).round().astype(int)
    # A tapered mean is not thrown off by the incomplete swing of an oscillation at either end.
    mean = np.average(rollouts.x[rows], axis=1, weights=np.hanning(43)[1:-1])
    return mean, np.abs(rollouts.x[rows] - mean[:, None]).mean(axis=1)


def resting_point(rollouts: Rollouts, settings: Settings) -> Array:
    """Where most of the runs that slow down end up; inside the box, if one was given."""
    ends, late = _stretch_means(rollouts, 0.85, 1)
    _, early = _stretch_means(rollouts, 0, 0.5)
    scale = np.maximum(np.median(early, axis=0), 1e-300)
    eligible = (late / scale).max(axis=1) <= (early / scale).max(axis=1)
    if settings.box is not None:
        low, high = np.array(settings.box).T
        eligible &= (((low <= ends) & (ends <= high)) | (low == high)).all(axis=1)
    if not eligible.any():
        where = " inside --box" if settings.box is not None else ""
        raise InputError(
            f"No run slows down{where}, so the logs show no equilibrium. Give it with --equilibrium."
        )
    ends = ends[eligible][:: 1 + int(eligible.sum()) // 2000]
    count = (len(ends) + 2) // 3
    distance, near = KDTree(ends / scale).query(ends / scale, k=list(range(1, count + 1)))
    return np.asarray(np.median(ends[near[distance[:, -1].argmin()]], axis=0))


def first_frame(rollouts: Rollouts, settings: Settings) -> Frame:
    origin = (
        resting_point(rollouts, settings) if settings.equilibrium is None else np.array(settings.equilibrium)
    )
    frame = given_frame(settings, origin, rough_spans(settings))
    if frame is not None and not frame.flat.any():
        return frame
    offset = np.abs(rollouts.x - origin)
    peaks = np.maximum.reduceat(offset, rollouts.offsets[:-1])
    if frame is not None:
        low, high = frame.sides
        return Frame.around(origin, low, high, spans_of_runs(frame, peaks / frame.scale))
    if len(rollouts) >= 10:
        radius = 0.8 * np.quantile(offset[rollouts.offsets[:-1]], 0.9, axis=0)
    else:
        radius = np.zeros(len(origin))
    # Runs that all start at rest, say, still sweep through velocities.
    sweep = np.median(peaks, axis=0)
    radius = np.maximum(radius, 0.6 * sweep)
    if not (radius > 0).all():
        state = rollouts.states[int(radius.argmin())]
        raise InputError(
            f"{state!r} stays at its equilibrium in most runs. Give --radius, or leave it out of --states."
        )
    return Frame(origin, radius, -np.ones(len(origin)), np.ones(len(origin)))


def time_scale(rollouts: Rollouts, frame: Frame, noise: Array) -> float:
    """The time in which a run, at its fastest, moves by its own distance from the equilibrium."""
    stop = rollouts.offsets[np.searchsorted(rollouts.offsets, min(len(rollouts.t), 500_000))]
    t, z, run = rollouts.t[:stop], frame.unit(rollouts.x[:stop]), rollouts.run_of_sample[:stop]
    slack = SIGMAS * noise[:stop] / frame.scale
    gauge, distance = frame.gauge(z), np.abs(z).max(axis=1)
    near = gauge <= max(1.2, float(np.quantile(gauge, 0.05)))
    stays = near[rollouts.offsets[1 : run[-1] + 2] - 1]
    if stays.mean() >= 0.1:  # a run that blows up is fast, and sets the pace of nothing that settles
        near &= stays[run]
    distance = np.maximum(distance, min(0.3, 0.3 * float(distance[near].max())) + 1e-300)
    fastest, lag = 0.0, 1
    while lag < np.median(np.diff(rollouts.offsets)):
        rows = np.arange(0, len(t) - lag, 1 + lag // 4)
        rows = rows[(run[rows] == run[rows + lag]) & near[rows]]
        if len(rows):
            moved = (np.abs(z[rows + lag] - z[rows]) - slack[rows] - slack[rows + lag]).max(axis=1)
            pace = moved / distance[rows] / (t[rows + lag] - t[rows])
            by_run = np.maximum.reduceat(pace, np.flatnonzero(np.r_[True, np.diff(run[rows]) != 0]))
            fastest = max(fastest, float(np.quantile(by_run, 0.75)))
        lag *= 2
    return 1 / max(fastest, 1 / float(rollouts.durations.max()))
