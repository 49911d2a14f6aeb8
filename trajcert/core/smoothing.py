"""Noise levels, smoothed values and derivatives of sampled runs, each with an error bound.

Nothing here uses a model of the dynamics: only that a run is smooth in time. Run k holds the rows
`offsets[k]:offsets[k + 1]`, and no window crosses from one run into the next.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from trajcert.core.arrays import Array, batches

# The noise is taken to stay within this many standard deviations. A search picks the luckiest of many
# samples, so the bound must hold for nearly all of them: Gaussian noise breaks it once in 1.7 million.
SIGMAS = 5.0
# A start that was made on a side of the box is logged within this share of its bound: 3 deviations.
ON_A_SIDE = 0.6

_DIFFERENCE_ORDER = 6
_BLOCK = 48
_STILL = 8
_WINDOW_ELEMENTS = 1_000_000


def windows(offsets: Array, rows: Array, width: int) -> tuple[Array, Array]:
    """The first row of a window of `width` around each row, and whether its run is long enough."""
    run = np.searchsorted(offsets, rows, side="right") - 1
    begin, end = offsets[run], offsets[run + 1]
    return np.maximum(begin, np.minimum(rows - width // 2, end - width)), end - begin >= width


def noise_level(t: Array, x: Array, offsets: Array) -> Array:
    """The standard deviation of white noise at each sample of `x` (samples, states).

    A high-order divided difference removes the signal. Runs and stretches that are clearly noisier than
    the rest get their own level; none gets less than the overall one.
    """
    order = int(min(_DIFFERENCE_ORDER, np.median(np.diff(offsets)) - 1))
    run = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    first = np.flatnonzero(run[:-order] == run[order:])
    stencil = np.arange(order + 1)[:, None]
    size = np.concatenate([roughness(t, x, first[part] + stencil) for part in batches(len(first), 20_000)])
    # The upper quantile sees a sensor whose readings mostly repeat; the constants suit a Gaussian.
    overall = (np.quantile(size, [0.5, 0.8], axis=0) / np.array([[0.6745], [1.2816]])).max(axis=0)
    overall = np.maximum(overall, 4 * np.spacing(np.median(np.abs(x), axis=0)))
    overall = np.maximum(overall, reading_step(x, offsets) / np.sqrt(12))
    by_run = _run_levels(size, run[first], len(offsets) - 1, overall)[run]
    blocks = len(size) // _BLOCK
    if not blocks:
        return np.asarray(by_run)
    local = np.median(size[: blocks * _BLOCK].reshape(blocks, _BLOCK, -1), axis=1) / 0.6745
    local = maximum_filter1d(np.where(local > 2.2 * overall, local, overall), 3, axis=0)
    block = np.minimum(np.searchsorted(first, np.arange(len(x))) // _BLOCK, blocks - 1)
    return np.asarray(np.maximum(by_run, local[block], out=by_run))


def _run_levels(size: Array, run: Array, runs: int, overall: Array) -> Array:
    """A whole run shows a rise in noise that is too slight to tell from chance in one block."""
    count = np.bincount(run, minlength=runs).clip(min=1)[:, None]
    # Capped, so that a kink or a glitch does not speak for its whole run.
    totals = [np.bincount(run, np.minimum(s, 5 * o), runs) for s, o in zip(size.T, overall, strict=True)]
    level = np.stack(totals, axis=1) / count / 0.7979
    return np.where(level > (1 + 5 / np.sqrt(count)) * overall, level, overall)


def reading_step(x: Array, offsets: Array) -> Array:
    """Per state, the step of a sensor that is coarse enough to repeat its readings; else 0."""
    steps = np.zeros(x.shape[1])
    for state, column in enumerate(x.T):
        change = np.delete(np.abs(np.diff(column)), offsets[1:-1] - 1)
        if 0.05 < np.mean(change == 0) < 1:
            steps[state] = change[change > 0].min()
    return steps


def rounding_error(x: Array, offsets: Array) -> Array:
    """Half the sensor's step at each sample where its reading stands still, and 0 elsewhere.

    With no noise to dither it, that error is the same from sample to sample: smoothing cannot lower it.
    """
    error, steps = np.zeros_like(x), reading_step(x, offsets)
    for state in np.flatnonzero(steps):
        stretch = np.cumsum(np.r_[0, np.diff(x[:, state]) != 0])
        error[np.bincount(stretch)[stretch] >= _STILL, state] = steps[state] / 2
    return error


def roughness(t: Array, x: Array, rows: Array) -> Array:
    """The size of the divided difference over each column of `rows`, scaled to that of white noise."""
    times = (t[rows] - t[rows[0]]) / (t[rows[-1]] - t[rows[0]])
    total, gain = np.zeros((rows.shape[1], x.shape[1])), np.zeros(rows.shape[1])
    values = np.take(x, rows, axis=0)
    for k, time in enumerate(times):
        weight = 1 / np.prod(time - np.delete(times, k, axis=0), axis=0)
        total += weight[:, None] * (values[k] - values[0])
        gain += weight**2
    return np.asarray(np.abs(total) / np.sqrt(gain)[:, None])


def _weights(times: Array, at: Array, degree: int, derivative: int) -> Array:
    """Least-squares weights (windows, width) for the value or slope at position `at` of each window."""
    span = times[:, -1:] - times[:, :1]
    position = 2 * (times - times[:, :1]) / span - 1
    grid = np.linspace(-1, 1, times.shape[1])
    even = np.abs(position - grid).max(axis=1) < 1e-9

    def solve(where: Array, here: Array) -> Array:
        powers = np.arange(degree + 1)
        basis = np.polynomial.polynomial.polyvander(where, degree)
        wanted = here[:, None] ** np.maximum(powers - derivative, 0) * (powers if derivative else 1)
        gram = basis.swapaxes(-1, -2) @ basis
        gram += 1e-14 * np.eye(degree + 1)  # samples bunched in time must not make it singular
        return np.asarray((basis @ np.linalg.solve(gram, wanted[:, :, None]))[:, :, 0])

    weights = solve(grid[None], grid)[at]
    if not even.all():
        weights[~even] = solve(position[~even], position[~even, at[~even]])
    return np.asarray(weights * (2 / span) ** derivative)


def local_fit(
    t: Array, x: Array, offsets: Array, rows: Array, width: int, derivative: int = 0
) -> tuple[Array, Array, Array]:
    """A local polynomial's value or slope at `rows`, its gain on white noise, and a bound on its bias.

    The bias bound is the change on dropping two degrees, which exceeds the bias of the higher degree
    wherever the fit converges. It is infinite where the run is shorter than the window.
    """
    degree = min(4 + derivative, width - 1)
    value, gain = np.zeros((len(rows), x.shape[1])), np.ones(len(rows))
    bias = np.full_like(value, np.inf)
    begin, fits = windows(offsets, rows, width)
    usable = np.flatnonzero(fits)
    for part in batches(len(usable), _WINDOW_ELEMENTS // width):
        chosen = usable[part]
        window = begin[chosen, None] + np.arange(width)
        fine, coarse = (
            _weights(t[window], rows[chosen] - begin[chosen], order, derivative)
            for order in (degree, max(degree - 2, 0))
        )
        here = x[rows[chosen]]
        both = np.stack([fine, fine - coarse], axis=1) @ (x[window] - here[:, None])
        value[chosen] = both[:, 0] + (0 if derivative else here)
        gain[chosen], bias[chosen] = np.linalg.norm(fine, axis=1), np.abs(both[:, 1])
    return value, gain, bias


def spread_bias(bias: Array, run: Array, reach: int) -> Array:
    """The largest bias within `reach` rows of the same run: the estimate passes through zero by chance."""
    spaced = np.arange(len(run)) + reach * np.cumsum(np.r_[0, np.diff(run) != 0])
    padded = np.zeros((spaced[-1] + 1, bias.shape[1]))
    padded[spaced] = bias
    return np.asarray(maximum_filter1d(padded, 2 * reach + 1, axis=0)[spaced])


def differentiate(t: Array, values: Array, offsets: Array) -> tuple[Array, Array]:
    """The time derivative of `values` and a bound on its error, with the window that keeps that least."""
    x, rows, lengths = values[:, None], np.arange(len(t)), np.diff(offsets)
    noise = SIGMAS * noise_level(t, x, offsets)[:, 0]
    trial = rows[:: max(1, len(rows) // 3000)]
    widths = [w for w in (2, 3, 5, 7, 11, 17, 25, 37, 55, 83, 125, 187, 281, 421) if w <= lengths.max()]

    def typical_error(width: int) -> float:
        _, gain, bias = local_fit(t, x, offsets, trial, width, derivative=1)
        return float(np.quantile(noise[trial] * gain + 2 * bias[:, 0], 0.75, method="lower"))

    best = min(widths, key=typical_error)
    slope, error = np.zeros(len(t)), np.zeros(len(t))
    run = np.repeat(np.arange(len(lengths)), lengths)
    least, shown, widening = np.full(len(t), np.inf), np.zeros(len(t)), np.ones(len(t), bool)
    # A window that suits a long rest can span whole swings of the transient, where its bias bound fails.
    # So each sample widens its window only until the bound has clearly begun to rise.
    for width in (w for w in widths if w <= best):
        # The bounds of the two narrowest windows are crude: they serve only where no other does.
        fits = lengths >= width if width >= 5 else (lengths >= width) & (np.minimum(lengths, best) < 5)
        chosen = np.flatnonzero(fits[run])
        if not len(chosen):
            continue
        value, gain, bias = local_fit(t, x, offsets, chosen, width, derivative=1)
        scatter, bias = noise[chosen] * gain, spread_bias(bias, run[chosen], max(1, width // 3))[:, 0]
        # Bias at least doubles from one window to the next, even where its estimate dips by chance.
        bound = scatter + np.maximum(bias, shown[chosen])
        widening[chosen] &= bound <= 2 * least[chosen]
        if width >= 5:
            least[chosen] = np.minimum(least[chosen], bound)
        if width >= 7:
            shown[chosen] = np.maximum(shown[chosen], 2 * (bias - scatter))
        taken = widening[chosen]
        slope[chosen[taken]], error[chosen[taken]] = value[taken, 0], bound[taken]
    return slope, error
