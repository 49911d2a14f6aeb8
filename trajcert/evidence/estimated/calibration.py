"""Check tubes against runs that the fit has not seen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch

from trajcert.core.arrays import Array, group_rows
from trajcert.core.norms import Norm
from trajcert.core.tensors import row_major
from trajcert.evidence.estimated.fitting import FOLDS, Fit
from trajcert.evidence.estimated.tubes import LoggedTubes, StepBounds
from trajcert.proof.track import Track, first_stop

_PAIRS = 800
_STEPS = 40
_AT_REST = 1e-3  # as a share of the box's half-width
_FACTORS = (1, 1.5, 2, 3, 4, 6, 8, 12, 16, 32, 64)


@dataclass(frozen=True)
class Calibration:
    pairs: int
    factor: float  # by which the deviation was widened
    escaped: Array  # held-out nodes from which a run left its tube even so
    usage: Array  # per pair, the largest share of the tube's width that the held-out run used
    unrest: Array  # per state, an error that the noise bound lacks; if not 0, add it and calibrate again


def _pairs(
    track: Track, known: Array, fold: Array, resolution: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Held-out nodes spread over the logs, each with a nearby node of another fold as its witness."""
    from sklearn.neighbors import KDTree

    ready = np.flatnonzero(known & (first_stop(~known) - np.arange(len(track)) >= 4))
    ready = rng.permutation(ready)[:60_000]
    shell = np.log2(np.abs(track.z[ready]).max(axis=1).clip(resolution / 16, resolution)).round()
    keys = np.c_[np.floor(4 * track.z[ready] / resolution), shell, fold[ready]].astype(int)
    spread = ready[rng.permutation(group_rows(keys)[0])]
    found = [np.empty((2, 0), int)]
    for k in range(FOLDS):
        held, others = spread[fold[spread] == k][:_PAIRS], ready[fold[ready] != k]
        if len(held) and len(others):
            distance, near = KDTree(track.z[others]).query(track.z[held], k=min(30, len(others)))
            # Near pairs test the noise bound, far ones the Jacobian; a run is no witness to itself.
            allowed = (distance < 0.7 * resolution) & (np.abs(others[near] - held[:, None]) > 10)
            pick = (allowed * (1 + rng.random(allowed.shape))).argmax(axis=1)
            pair = np.stack([others[near[np.arange(len(held)), pick]], held])
            found.append(pair[:, allowed.any(axis=1)][:, : _PAIRS // FOLDS])
    witness, held = np.concatenate(found, axis=1)
    return witness, held


def _state_at(track: Track, begin: Array, end: Array, elapsed: Array) -> tuple[Array, Array]:
    """The logged state `elapsed` after each node `begin`, and its error: infinite past the node `end`."""
    times = track.t[np.minimum(begin[:, None] + np.arange(8 * _STEPS), end[:, None])] - track.t[begin, None]
    before = np.array(
        [
            np.searchsorted(row, wanted * (1 + 1e-9), "right") - 1
            for row, wanted in zip(times, elapsed, strict=True)
        ]
    )
    last = (end - begin).clip(max=8 * _STEPS - 1)[:, None]
    nodes = begin[:, None, None] + np.clip(before - 1, 0, last - 3)[..., None] + np.arange(4)
    # Newton's form through four nodes; its last term bounds the error of interpolating.
    offsets, differences = track.t[nodes] - track.t[begin, None, None], track.z[nodes]
    value = differences[:, :, 0].copy()
    product = np.ones((*elapsed.shape, 1))
    for order in range(1, 4):
        differences = np.diff(differences, axis=2) / (offsets[..., order:] - offsets[..., :-order])[..., None]
        product = product * (elapsed - offsets[..., order - 1])[..., None]
        value += product * differences[:, :, 0]
    between = np.abs(offsets - elapsed[..., None]).min(axis=2) > 1e-6 * elapsed
    error = track.error[nodes].max(axis=2) + between[..., None] * np.abs(product * differences[:, :, 0]).max(
        axis=2, keepdims=True
    )
    return value, np.where((before < last)[..., None], error, np.inf)


def calibrate(
    track: Track,
    bounds: StepBounds,
    fit: Fit,
    device: torch.device,
    rng: np.random.Generator,
    allow_unrest: bool = True,
) -> Calibration:
    """The least factor on the deviation at which every held-out run stays in the tube that it starts in.

    Each tube uses the Jacobian of the fit that has not seen its held-out run.

    Runs at rest may differ by a smooth error, such as a solver's, that passes for no noise. No Jacobian
    explains that, so it is returned as `unrest`.
    """
    known, states = bounds.patch >= 0, track.z.shape[1]
    witness, held = _pairs(track, known, fit.fold_of_node, bounds.resolution, rng)
    if not len(held):
        return Calibration(0, 1.0, held, np.empty(0), np.zeros(states))
    ends = first_stop(~known)
    path = np.tile(witness[:, None], _STEPS + 1)
    for k in range(_STEPS):
        path[:, k + 1] = np.where(known[path[:, k]], bounds.following[path[:, k]], path[:, k])
    copies = replace(track[path.ravel()], run=np.repeat(np.arange(len(held)), _STEPS + 1))
    middles, fold = (copies.z + copies.z[copies.following]) / 2, np.repeat(fit.fold_of_node[held], _STEPS + 1)
    jacobian = fit.folds.jacobian(middles)[np.arange(len(fold)), ..., fold]
    seen, error = _state_at(track, held, ends[held], track.t[path[:, 1:]] - track.t[witness, None])

    resting = allow_unrest & (np.abs(copies.z).reshape(len(held), -1).max(axis=1) < _AT_REST)
    unrest = np.zeros(states)
    for factor in _FACTORS:
        widened = replace(
            bounds.widened(factor),
            following=copies.following,
            jacobian=jacobian,
            patch=bounds.patch[path.ravel()],
        )
        tubes = LoggedTubes(copies, widened, Norm(np.eye(states), 2), np.inf, device)
        flow = tubes.start(track.z[held], track.error[held], np.arange(len(held)) * (_STEPS + 1))
        alive, usage = np.ones(len(held), bool), np.zeros(len(held))
        for k in range(_STEPS):
            step = flow.step()
            alive &= row_major(step.valid)
            miss = np.abs(seen[alive, k] - row_major(step.center)[alive])
            width = row_major(step.half)[alive] + error[alive, k]
            usage[alive] = np.maximum(usage[alive], (miss / width).max(axis=1))
            slight = resting[alive, None] & (miss < _AT_REST)
            unrest = np.maximum(unrest, np.where(slight, miss - width, 0).max(axis=0, initial=0))
        if usage.max() <= 1 or unrest.any():
            break
    return Calibration(int(np.count_nonzero(usage)), float(factor), held[usage > 1], usage[usage > 0], unrest)
