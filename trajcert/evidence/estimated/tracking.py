"""Make nodes of the kept samples, and smooth each as far as that lowers its error bound."""

from __future__ import annotations

import itertools

import numpy as np

from trajcert.core.arrays import Array, group_rows
from trajcert.core.problem import Frame
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import SIGMAS, local_fit, noise_level, rounding_error, spread_bias
from trajcert.evidence.estimated.map_logs import map_noise, map_track
from trajcert.evidence.estimated.randomness import Randomness
from trajcert.evidence.estimated.thinning import kept_samples, strides_for
from trajcert.proof.track import Track

# Beyond this many nodes, runs that add no new ground are only checked against the claim.
# Two states are covered densely by fewer.
_MAX_NODES, _MAX_NODES_IN_A_PLANE = 300_000, 120_000
# Noise this small, as a share of the box, is not worth smoothing.
_NEGLIGIBLE = 1e-6
# Nor is a bound this small worth very wide windows, whose cost grows with their width.
_GOOD_ENOUGH = 1e-3
# At the frequencies that a window of the fit passes, filtered noise is at most this much stronger than white.
_RESONANCE = 1.5
# A local polynomial misses a random walk by at most this share of the variance that it gains in the window.
_PUSHES_MISSED = 0.04


def _fresh_runs(track: Track, frame: Frame, seed: int, most_nodes: int) -> Array:
    """Marks the nodes of runs that are among the first, in random order, to pass through some voxel."""
    rank = np.random.default_rng(seed).permutation(track.run[-1] + 1)
    nodes = np.flatnonzero(frame.gauge(track.z) < 1.3)
    nodes = nodes[np.argsort(rank[track.run[nodes]], kind="stable")]
    chosen = np.zeros(len(rank), bool)
    sizes = np.bincount(track.run)
    for voxel in (0.8, 0.4, 0.2, 0.1):
        more = chosen.copy()
        more[track.run[nodes[group_rows(np.floor(track.z[nodes] / voxel).astype(int))[0]]]] = True
        if chosen.any() and sizes[more].sum() > most_nodes:
            break
        chosen = more
    order = np.lexsort((rank, ~chosen))
    chosen[order[np.cumsum(sizes[order]) <= most_nodes]] = True
    return np.asarray(chosen[track.run])


def _corner_runs(track: Track, frame: Frame) -> Array:
    """Marks the runs that reach furthest towards each corner: only starts that witnesses surround count."""
    z = track.z - (frame.low + frame.high) / 2
    furthest = [(z * corner).min(axis=1).argmax() for corner in itertools.product((-1, 1), repeat=z.shape[1])]
    return np.isin(track.run, track.run[furthest])


def _used_runs(track: Track, frame: Frame, seed: int, refine: bool) -> Array:
    most_nodes = _MAX_NODES_IN_A_PLANE if refine and track.z.shape[1] <= 2 else _MAX_NODES
    if len(track) <= most_nodes:
        return np.ones(len(track), bool)
    fresh = _fresh_runs(track, frame, seed, most_nodes)
    return np.asarray(fresh | _corner_runs(track, frame)) if refine else fresh


def _nodes(
    rollouts: Rollouts, frame: Frame, noise: Array, strides: Array
) -> tuple[Track, Array, Array, Array]:
    """Unsmoothed nodes, their rows in the logs, their noise and the error that reading added."""
    run, known = rollouts.run_of_sample, rounding_error(rollouts.x, rollouts.offsets)
    known = known if rollouts.error is None else known + rollouts.error
    rows = np.flatnonzero(kept_samples(rollouts, strides, SIGMAS * noise + known))
    sigma, known = noise[rows] / frame.scale, known[rows] / frame.scale
    z = frame.unit(rollouts.x[rows])
    return (
        Track(run[rows], rollouts.t[rows], z, SIGMAS * sigma + known, sigma + known / SIGMAS),
        rows,
        sigma,
        known,
    )


def raw_track(
    rollouts: Rollouts,
    frame: Frame,
    time_scale: float,
    period: float | None = None,
    least_noise: Array | float = 0.0,
) -> Track:
    """Nodes to test a claim on. `least_noise` comes from a fit: filtered noise hardly shows without one."""
    if period is not None:
        return map_track(rollouts, frame, map_noise(rollouts), period)
    noise = np.maximum(noise_level(rollouts.t, rollouts.x, rollouts.offsets), least_noise)
    return _nodes(rollouts, frame, noise, strides_for(rollouts, time_scale))[0]


def make_tracks(
    rollouts: Rollouts,
    frame: Frame,
    noise: Array,
    time_scale: float,
    seed: int,
    randomness: Randomness,
    refine: bool,
    period: float | None = None,
) -> tuple[Track, Track]:
    """The smoothed nodes to work with, and the raw nodes of any runs beyond what is needed.

    `noise` is the white part of each sample's noise; `randomness` holds the rest. `refine` is as for
    `build_model`.
    """
    if period is not None:
        every = map_track(rollouts, frame, noise, period)
        used = _used_runs(every, frame, seed, refine)
        return every[used], every[~used]
    strides, hidden = strides_for(rollouts, time_scale), randomness.hidden
    total = np.hypot(noise, np.sqrt(hidden) * frame.scale) if hidden.any() else noise
    raw, rows, sigma, known = _nodes(rollouts, frame, total, strides)
    used = _used_runs(raw, frame, seed, refine)
    track, rows, sigma, known = raw[used], rows[used], sigma[used], known[used]

    # No average of correlated noise varies more than that of white noise with its power at low frequencies.
    level = np.hypot(noise[rows] / frame.scale, np.sqrt(hidden * randomness.memory))
    track.jitter += np.minimum(level, _RESONANCE * sigma) - sigma if hidden.any() else 0
    stride = int(np.median(strides[track.run]))
    for nodes in (3, 7, 15, 31) if np.median(sigma, axis=0).max() > _NEGLIGIBLE else ():
        width = nodes * stride | 1
        if width < 7 or (width > 200 and np.median(track.error, axis=0).max() < _GOOD_ENOUGH):
            continue
        value, gain, bias = local_fit(rollouts.t, rollouts.x, rollouts.offsets, rows, width)
        bias = spread_bias(bias, track.run, max(1, nodes // 4)) / frame.scale
        span = width * (rollouts.durations / (np.diff(rollouts.offsets) - 1))[track.run]
        pushed = np.sqrt(_PUSHES_MISSED * np.outer(span, np.diag(randomness.disturbance)))
        error = (
            SIGMAS * np.hypot(level * gain[:, None], pushed)
            + bias
            + spread_bias(known, track.run, nodes // 2)
        )
        better = error < track.error
        track.z[better], track.error[better] = frame.unit(value)[better], error[better]
        shared = np.maximum(gain, strides[track.run] ** -0.5)[:, None]
        track.jitter[better] = (np.minimum(level * shared, _RESONANCE * sigma) + known / SIGMAS)[better]
    return track, raw[~used]
