"""Fit the field to the windows, and measure how it does on runs that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.estimated.field import Field
from trajcert.evidence.estimated.selection import Selection
from trajcert.evidence.estimated.weak_form import Windows
from trajcert.proof.track import Track

FOLDS = 4
_DRAWS = 32
# Even without noise a fit is not expected to match a velocity more closely than this share of it.
_MISFIT = 1e-3


@dataclass(frozen=True)
class Fit:
    mean: Field
    draws: Field  # deviations from the mean, drawn from the posterior
    folds: Field  # field k has not seen the nodes of fold k
    fold_of_node: Array
    residual: Array  # (windows, states)
    held_out: Array  # the same, of the fold that has not seen the window
    predicted: Array  # the size that the posterior expects `held_out` to have
    noise: Array  # the part of it that sensor noise explains


def _spread_out(points: Array, count: int, spacing: float) -> Array:
    """Farthest-point sampling, from the point nearest the equilibrium."""
    chosen = [int(np.abs(points).max(axis=1).argmin())]
    distance = np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if distance.max() < spacing**2:
            break
        chosen.append(int(distance.argmax()))
    return np.asarray(points[chosen])


def _folds(track: Track, windows: Windows) -> Array:
    """Whole runs are held out together; blocks of time where there are too few runs."""
    from sklearn.model_selection import GroupKFold

    group = track.run
    if len(np.unique(group[windows.nodes[:, 0]])) < 2 * FOLDS:
        middles = np.sort(windows.nodes[:, 2])
        edges = middles[np.linspace(0, len(middles), 12 * FOLDS, endpoint=False).astype(int)]
        return np.asarray(np.searchsorted(edges, np.arange(len(track))) % FOLDS)
    fold = np.zeros(len(track), int)
    for k, (_, rows) in enumerate(GroupKFold(FOLDS).split(group, groups=group)):
        fold[rows] = k
    return fold


def fit_field(
    track: Track, windows: Windows, gauge: Array, resolution: float, rng: np.random.Generator
) -> Fit:
    """`gauge` is each node's distance from the middle of the box, whose sides are at 1."""
    states, z = track.z.shape[1], track.z[windows.nodes]
    noise = windows.gain[:, None] * track.jitter[windows.nodes].max(axis=1)
    speed = np.linalg.norm(windows.velocity, axis=1)
    # Far outside the box the fit may be poor, as long as that does not spoil it inside.
    outside = np.maximum(gauge[windows.nodes].max(axis=1) / 1.2, 1) ** 4
    tolerance = _MISFIT * (speed * outside + 0.02 * np.quantile(speed, 0.75)) + 1e-300
    scatter = np.hypot(noise, tolerance[:, None])

    candidates = z[:, ::2].reshape(-1, states)[:: 1 + len(z) // 2000]
    centers = _spread_out(candidates, min(130 * states, 520), resolution / 3)
    laws = Selection(track, windows, centers, scatter, tolerance, resolution).choose()

    fold_of_node = _folds(track, windows)
    first, last = fold_of_node[windows.nodes[:, 0]], fold_of_node[windows.nodes[:, -1]]
    affines, bumps, metrics = [], [], []
    residual, held_out, predicted = (np.empty_like(noise) for _ in range(3))
    for state, (ridge, metric, whiten, _) in enumerate(laws):
        root = np.sqrt(ridge.variance) * ridge.root()
        fields = [ridge.coefficients()] + [
            ridge.coefficients((first == k) | (last == k)) for k in range(FOLDS)
        ]
        coefficients = np.c_[np.array(fields).T, root @ rng.standard_normal((len(root), _DRAWS))]
        misses = (ridge.target[:, None] - ridge.design @ coefficients[:, : 1 + FOLDS]) * scatter[
            :, state, None
        ]
        residual[:, state], held_out[:, state] = misses[:, 0], misses[np.arange(len(z)), 1 + first]
        predicted[:, state] = (
            np.sqrt(ridge.variance + ((ridge.design @ root) ** 2).sum(axis=1)) * scatter[:, state]
        )
        affines.append(coefficients[: states + 1])
        bumps.append(whiten @ coefficients[states + 1 :])
        metrics.append(metric)
    every = Field(centers, np.array(metrics), np.array(affines), np.array(bumps))
    mean, folds, draws = (
        every.only(part) for part in (slice(1), slice(1, 1 + FOLDS), slice(1 + FOLDS, None))
    )
    return Fit(mean, draws, folds, fold_of_node, residual, held_out, predicted, noise)
