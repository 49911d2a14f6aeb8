"""What the fit expects of runs that have not been made. Forecasts plan requests and certify nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from trajcert.core.arrays import Array, Columns, group_rows
from trajcert.core.problem import Problem
from trajcert.evidence.estimated.defaults import noise_radius, rest_radius
from trajcert.evidence.estimated.model import Model

_MAX_STEPS = 400
_LONGEST_TRAVEL = 0.08
# A tube is wider than the linear forecast of it, by about this factor.
_TUBE_EXCESS = 1.25


@dataclass
class Forecast(Columns):
    """Per start. Paths are padded with their last point."""

    path: Array  # (starts, steps, states)
    time: Array  # (starts, steps)
    ideal_rate: Array  # the best return without noise
    rate: Array  # the best return that the noise would let one see
    wait: Array  # how long a witness must last to show a return at the rate asked for
    reach: Array  # how far from the start that witness may begin
    least_size: Array  # the norm from which such a return would show above the noise
    settles: Array  # the path ends closer than it began
    familiar: Array  # the path stays among logged runs, so the forecast can be believed


def _paths(model: Model, problem: Problem, starts: Array) -> tuple[Array, Array, Array]:
    """States, times and state-transition matrices along each path."""
    states, field, tau = starts.shape[1], model.field, problem.tau

    def velocity(z: Array) -> Array:
        return -z / model.time_scale if field is None else field.value(z)[..., 0]

    def jacobian(z: Array) -> Array:
        return (
            np.tile(-np.eye(states) / model.time_scale, (len(z), 1, 1))
            if field is None
            else field.jacobian(z)[..., 0]
        )

    z, t, flow = starts.copy(), np.zeros(len(starts)), np.tile(np.eye(states), (len(starts), 1, 1))
    history, rows = [(z.copy(), t.copy(), flow.copy())], np.arange(len(starts))
    while len(rows) and len(history) < _MAX_STEPS:
        here, k1 = z[rows], velocity(z[rows])
        matrix = jacobian(here)
        if problem.period is None:
            pace = np.maximum(
                np.linalg.norm(matrix, axis=(1, 2)) / 0.5, np.linalg.norm(k1, axis=1) / _LONGEST_TRAVEL
            )
            h, orders = np.minimum(1 / np.maximum(pace, 20 / tau), tau - t[rows])[:, None], 4
            k2 = velocity(here + h / 2 * k1)
            k3 = velocity(here + h / 2 * k2)
            z[rows] = here + h / 6 * (k1 + 2 * k2 + 2 * k3 + velocity(here + h * k3))
        else:  # a map is one Euler step of its fitted field
            h, orders = np.full((len(rows), 1), problem.period), 1
            z[rows] = here + h * k1
        t[rows] += h[:, 0]
        term = flow[rows]
        for order in range(1, orders + 1):
            term = h[:, :, None] * matrix @ term / order
            flow[rows] += term
        history.append((z.copy(), t.copy(), flow.copy()))
        rows = rows[(t[rows] < tau * (1 - 1e-9)) & (problem.frame.gauge(z[rows]) < 4)]
    path, time, flows = (np.stack(part, axis=1) for part in zip(*history, strict=True))
    return path, time, flows


def forecast(model: Model, problem: Problem, alpha: float, starts: Array) -> Forecast:
    norm, every = problem.norm, np.arange(len(starts))
    path, time, flow = _paths(model, problem, starts)
    first, size = np.maximum(norm(starts), problem.eps)[:, None], norm(path[:, 1:])
    later, flow = time[:, 1:], flow[:, 1:]
    # Root-mean-square gains over directions, scaled up for the worst one.
    spread = np.linalg.norm(flow, axis=(2, 3)) / starts.shape[1] ** 0.25
    stretch = np.linalg.norm(norm.weights @ flow, axis=(2, 3)) / starts.shape[1] ** 0.25
    carried = np.linalg.norm(norm.weights @ flow @ norm.inverse, axis=(2, 3)) / starts.shape[1] ** 0.5
    noise = rest_radius(model, norm) + noise_radius(model, norm) * carried
    inside = problem.frame.gauge(path[:, 1:]) <= 1
    allowed = first * np.exp(-alpha * later)

    def best_rate(bound: Array) -> Array:
        return np.asarray(np.where(inside, np.log(first / (bound + 1e-300)) / later, -np.inf).max(axis=1))

    # A return is only useful once the run is well on its way in, where it can land on certified cells.
    deep = size <= np.maximum(0.6 * first, 1.05 * np.where(inside, size, np.inf).min(axis=1, keepdims=True))
    reach = np.minimum(
        (allowed - size - noise) / stretch, model.resolution / np.maximum.accumulate(spread, axis=1)
    )
    reach = np.where(inside & deep, reach, -np.inf).clip(min=0) / _TUBE_EXCESS
    enough = (reach >= 0.9 * reach.max(axis=1, keepdims=True)).argmax(axis=1)
    needed = np.where(allowed > size, noise * first / np.maximum(allowed - size, 1e-300), np.inf)

    logged = model.track.z[
        group_rows(np.floor(8 * model.track.z.clip(-9, 9) / model.resolution).astype(int))[0]
    ]
    gap = KDTree(logged).query(path[:, ::2], distance_upper_bound=model.resolution)[0]
    near = (gap < 0.6 * model.resolution) | (problem.frame.gauge(path[:, ::2]) > 1.1)
    finished = (time[:, -1] >= 0.99 * problem.tau) | (problem.frame.gauge(path[:, -1]) >= 4)
    return Forecast(
        path=path,
        time=time,
        ideal_rate=best_rate(size),
        rate=best_rate(size + noise),
        wait=later[every, enough],
        reach=reach[every, enough],
        least_size=needed.min(axis=1),
        settles=size[:, -1] < first[:, 0],
        familiar=near.all(axis=1) & finished & (model.field is not None),
    )
