"""Single samples that their neighbours cannot account for, such as a glitch on a bus."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trajcert.core.arrays import Array, batches
from trajcert.core.rollouts import Rollouts
from trajcert.core.smoothing import SIGMAS, reading_step, roughness

_ORDER = 4
# A sample is wild if it stands this many standard deviations out of the noise...
_NOISE_RATIO = 6.0
# ...and the run is this many times smoother without it. A step stays rough, and so is kept.
_WITHOUT_RATIO = 3.0


def _largest(rollouts: Rollouts, column: Array, windows: Array, inside: Array) -> Array:
    """Per sample, the largest roughness among its `windows` (samples, windows, rows) `inside` its run."""
    size = np.zeros(inside.shape)
    size[inside] = roughness(rollouts.t, column[:, None], windows[inside].T)[:, 0]
    return np.asarray(np.where(inside.any(axis=1), size.max(axis=1), np.inf))


def _wild_in(rollouts: Rollouts, state: int, rough: Array, floor: float) -> tuple[Array, Array]:
    """The wild samples of one state, and how rough the run is without each."""
    beside = np.pad(rough, _ORDER + 1)
    calmer = np.minimum(beside[: len(rough)], beside[2 * _ORDER + 2 :])
    first = np.flatnonzero((rough > _NOISE_RATIO * floor) & (rough > _WITHOUT_RATIO * calmer))
    samples = np.unique(first[:, None] + np.arange(_ORDER + 1))
    run = np.searchsorted(rollouts.offsets, samples, side="right") - 1
    begin, end = rollouts.offsets[run, None], rollouts.offsets[run + 1, None]
    shifts = np.arange(-_ORDER, 1)[:, None] + np.arange(_ORDER + 1)
    sizes = []
    wider = np.arange(-_ORDER - 1, 1)[:, None] + np.arange(_ORDER + 1)
    for offsets in (shifts, wider + (wider >= 0)):
        windows = samples[:, None, None] + offsets
        inside = (windows[:, :, 0] >= begin) & (windows[:, :, -1] < end)
        sizes.append(_largest(rollouts, rollouts.x[:, state], windows, inside))
    wild = sizes[0] > np.maximum(_WITHOUT_RATIO * sizes[1], _NOISE_RATIO * floor)
    samples, without = samples[wild], np.maximum(sizes[1][wild], floor)
    # At the end of a run a wild sample makes its neighbour suspect too: blame the one that explains more.
    adjacent = np.diff(samples) <= 2
    innocent = (
        np.r_[adjacent & (np.diff(without) < 0), False] | np.r_[False, adjacent & (np.diff(without) >= 0)]
    )
    return samples[~innocent[: len(samples)]], without[~innocent[: len(samples)]]


def _doubt_of_starts(rollouts: Rollouts, samples: Array, state: int) -> Array:
    """For a sample that begins a run and leads into its motion, its distance from that; else 0.

    Such a sample may lie before a kink. Dropping it would hide where a run began that then fell.
    """
    x = rollouts.x[np.minimum(samples + np.arange(3)[:, None], len(rollouts.x) - 1), state]
    step, onward = np.diff(x, axis=0)
    leads = np.isin(samples, rollouts.offsets) & (np.abs(step - onward) < np.abs(onward))
    return np.asarray(np.abs(step - onward) * leads)


def tame(rollouts: Rollouts) -> Rollouts:
    """Replace each wild value by its neighbours' cubic, with an error bound; at the end of a run, drop it."""
    t, x, offsets, run = rollouts.t, rollouts.x, rollouts.offsets, rollouts.run_of_sample
    first = np.flatnonzero(run[:-_ORDER] == run[_ORDER:])
    if len(first) < 20:
        return rollouts
    rough = np.zeros_like(x)
    for part in batches(len(first), 20_000):
        rough[first[part]] = roughness(t, x, first[part] + np.arange(_ORDER + 1)[:, None])
    floors = np.quantile(rough[first[:: 1 + len(first) // 500_000]], 0.8, axis=0) / 1.2816
    floors = np.maximum(
        floors, np.maximum(reading_step(x, offsets), 1e-9 * np.median(np.abs(x[::97]), axis=0))
    )
    found = [_wild_in(rollouts, state, rough[:, state], floor) for state, floor in enumerate(floors)]
    if not any(len(samples) for samples, _ in found):
        return rollouts

    x, keep, notes = x.copy(), np.ones(len(t), bool), []
    error = np.zeros_like(x) if rollouts.error is None else rollouts.error.copy()
    for state, (suspects, roughnesses) in enumerate(found):
        doubt = _doubt_of_starts(rollouts, suspects, state)
        error[suspects, state] += doubt
        samples, size = suspects[doubt == 0], roughnesses[doubt == 0]
        inner = (samples - 2 >= offsets[run[samples]]) & (samples + 2 < offsets[run[samples] + 1])
        rows = samples[inner]
        others = rows[:, None] + np.array([-2, -1, 1, 2])
        gaps = t[others] - t[rows, None]
        weights = np.stack(
            [
                np.prod(np.delete(gaps, k, 1) / (np.delete(gaps, k, 1) - gaps[:, k, None]), 1)
                for k in range(4)
            ],
            1,
        )
        if len(samples):
            notes.append(
                f"Ignored wild single samples of {rollouts.states[state]!r} ({len(samples)} in all, first "
                f"{x[samples[0], state]:.6g} at {t[samples[0]]:.6g} s of {rollouts.names[run[samples[0]]]})."
            )
        x[rows, state] = (weights * x[others, state]).sum(axis=1)
        error[rows, state] += SIGMAS * size[inner] * np.linalg.norm(weights, axis=1)
        keep[samples[~inner]] = False
    offsets = np.r_[0, np.cumsum(np.bincount(run[keep], minlength=len(rollouts)))]
    return replace(
        rollouts,
        t=t[keep],
        x=x[keep],
        error=error[keep],
        offsets=offsets,
        notes=(*rollouts.notes, *notes),
        steady_columns={name: column[keep] for name, column in rollouts.steady_columns.items()},
    )
