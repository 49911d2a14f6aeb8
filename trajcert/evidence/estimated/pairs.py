"""Follow stretches of held-out runs in tubes around other runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial import KDTree

from trajcert.core.arrays import Array, Columns, group_rows
from trajcert.core.norms import Norm
from trajcert.core.tensors import row_major
from trajcert.evidence.estimated.bounds import StepBounds
from trajcert.evidence.estimated.fitting import FOLDS, Fit
from trajcert.evidence.estimated.pushes import half_widths
from trajcert.evidence.estimated.tubes import LoggedTubes
from trajcert.proof.track import Track, first_stop

_PAIRS_PER_FOLD = 200
_MOST_CANDIDATES = 60_000
_STEPS = 40
# The two runs of a pair begin within this share of the resolution. Near pairs test the noise bound, and far
# ones the Jacobian.
_FURTHEST = 0.7
_SHARE_NEAR = 0.25
_NEIGHBOURS = 8
_SAME_PASS = 10  # nodes this close in order are one stretch, which is no witness to itself
# A pair tells of the Jacobian once that has moved its two runs, against each other, by this share of their
# first distance, and by more than their noise.
_TELLING = 0.25


@dataclass
class Pairs(Columns):
    """One row per held-out stretch and its witness."""

    held: Array  # the node at which the held-out stretch begins
    path: Array  # (pairs, steps + 1): the witness's nodes
    jacobian: Array  # (pairs, steps + 1, states, states): along them, as fitted without the held-out run
    seen: Array  # (pairs, steps, states): the held-out run at the end of each step
    error: Array  # of `seen`; infinite once that run has ended


@dataclass
class Followed(Columns):
    """Per pair and step, where the held-out run was in its tube."""

    valid: Array  # (pairs, steps): the tube has lasted, and so has the run
    miss: Array  # (pairs, steps, states): the run's distance from the tube's middle
    width: Array  # the tube's half-width, with the error of the run's sample
    shaken: Array  # the half-width of the disturbances' ellipsoid
    telling: Array  # (pairs,): followed far enough for a wrong Jacobian to show

    def usage(self, valid: Array) -> Array:
        """(pairs, steps): the largest share of the tube's width that a state uses; 0 where not `valid`."""
        # A tube that overflows holds everything.
        return np.where(valid, np.nan_to_num(self.miss / self.width).max(axis=2), 0)


def make_pairs(track: Track, bounds: StepBounds, fit: Fit, tuning: Array, rng: np.random.Generator) -> Pairs:
    """Pairs spread over the logs. Both runs of a pair are among the nodes marked `tuning`, or neither is."""
    known, states = bounds.patch >= 0, track.z.shape[1]
    witness, held = _starts(track, known, fit.fold_of_node, tuning, bounds.resolution, rng)
    path = np.tile(witness[:, None], _STEPS + 1)
    for k in range(_STEPS):
        path[:, k + 1] = np.where(known[path[:, k]], bounds.following[path[:, k]], path[:, k])
    if not len(held):
        return Pairs(held, path, np.empty((0, _STEPS + 1, states, states)), *np.empty((2, 0, _STEPS, states)))
    nodes, place = np.unique(path, return_inverse=True)
    middles = track.middles(nodes, bounds.following[nodes])
    # The Jacobians under test are the very ones of `bounds`, less what the held-out run did to them.
    unseen = fit.folds.jacobian(middles) - fit.mean.jacobian(middles)
    jacobian = bounds.jacobian[path] + unseen[place.reshape(path.shape), ..., fit.fold_of_node[held, None]]
    elapsed = track.t[path[:, 1:]] - track.t[witness, None]
    return Pairs(held, path, jacobian, *_state_at(track, held, first_stop(~known)[held], elapsed))


def _starts(
    track: Track, known: Array, fold: Array, tuning: Array, resolution: float, rng: np.random.Generator
) -> Array:
    """(2, pairs): the first nodes of the witnesses and of the held-out stretches, of different folds."""
    ready = np.flatnonzero(known & (first_stop(~known) - np.arange(len(track)) >= 4))
    ready = rng.permutation(ready)[:_MOST_CANDIDATES]
    shell = np.log2(np.abs(track.z[ready]).max(axis=1).clip(resolution / 16, resolution)).round()
    keys = np.c_[np.floor(4 * track.z[ready] / resolution), shell, fold[ready]].astype(int)
    spread = ready[rng.permutation(group_rows(keys)[0])]
    found = [np.empty((2, 0), int)]
    for k in range(FOLDS):
        held = spread[fold[spread] == k][: FOLDS * _PAIRS_PER_FOLD]
        others = ready[(fold[ready] != k) & (tuning[ready] == tuning[held].any())]
        if len(held) and len(others):
            aside = rng.standard_normal((len(held), track.z.shape[1]))
            length = _FURTHEST * resolution * (rng.random(len(held)) - _SHARE_NEAR).clip(min=0)
            aims = track.z[held] + aside * (length / np.linalg.norm(aside, axis=1))[:, None]
            ranks = list(range(1, min(_NEIGHBOURS, len(others)) + 1))
            near = others[KDTree(track.z[others], balanced_tree=False).query(aims, k=ranks)[1]]
            allowed = np.linalg.norm(track.z[near] - track.z[held, None], axis=2) < _FURTHEST * resolution
            allowed &= np.abs(near - held[:, None]) > _SAME_PASS
            pair = np.stack([near[np.arange(len(held)), allowed.argmax(axis=1)], held])
            found.append(pair[:, allowed.any(axis=1)][:, :_PAIRS_PER_FOLD])
    return np.concatenate(found, axis=1)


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


def follow_pairs(
    pairs: Pairs, track: Track, bounds: StepBounds, device: torch.device, allowance: float = 1.0
) -> Followed:
    """`allowance` scales what is allowed for chance: the samples' errors and the disturbances."""
    states, nodes = track.z.shape[1], pairs.path.ravel()
    copies = replace(
        track[nodes], run=np.repeat(np.arange(len(pairs)), _STEPS + 1), error=allowance * track.error[nodes]
    )
    along = replace(
        bounds,
        following=copies.following,
        jacobian=pairs.jacobian.reshape(-1, states, states),
        patch=bounds.patch[nodes],
        disturbance=allowance**2 * bounds.disturbance,
    )
    tubes = LoggedTubes(copies, along, Norm(np.eye(states), 2), np.inf, device)
    start, error = track.z[pairs.held], track.error[pairs.held]
    flow, steps = tubes.start(start, allowance * error, np.arange(len(pairs)) * (_STEPS + 1)), []
    for _ in range(_STEPS):
        step = flow.step()
        scatter = 0 * step.half if flow.scatter is None else half_widths(flow.scatter)
        steps.append([row_major(part) for part in (step.valid, step.center, step.half, scatter)])
    lasted, center, half, shaken = (np.stack(part, axis=1) for part in zip(*steps, strict=True))
    valid = np.logical_and.accumulate(lasted & np.isfinite(pairs.error).all(axis=2), axis=1)
    # A step that has no bounds at all leaves the tube where it was, and shows nothing.
    half[~np.logical_and.accumulate(tubes.usable.reshape(len(pairs), -1)[:, :-1], axis=1)] = np.inf

    apart = (start - track.z[pairs.path[:, 0]])[:, None]
    moved = np.abs(center - track.z[pairs.path[:, 1:]] - apart)
    noise = (error + track.error[pairs.path[:, 0]])[:, None]
    telling = (moved > np.maximum(noise, _TELLING * np.abs(apart).max(axis=2, keepdims=True))).any(axis=2)
    width = half + allowance * pairs.error
    return Followed(valid, np.abs(pairs.seen - center), width, shaken, (telling & valid).any(axis=1))
