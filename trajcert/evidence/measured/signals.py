"""What one sampled signal shows by itself: its noise, its swings and its pace."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import median_filter

from trajcert.core.arrays import Array

# The tail is this last share of a run. It shows the noise, and what holds at rest.
TAIL = 0.3
# A sample this many standard deviations from its neighbours' median is motion, and is kept as logged.
_MOTION = 4.0
# A swing must span this many standard deviations of the noise.
_SWING = 8.0
# The period is taken from the swings that span this share of the signal's range, so ripple does not count.
_LARGE_SWING = 0.08


def tail_of(t: Array) -> slice:
    """The rows of the tail; four at least."""
    return slice(max(0, min(int(np.searchsorted(t, t[-1] - TAIL * (t[-1] - t[0]))), len(t) - 4)), None)


def noise_of(y: Array) -> Array:
    """The standard deviation of white noise in each column. Fourth differences remove the motion."""
    order = min(4, len(y) - 1)
    rough = np.abs(np.diff(y, order, axis=0)) / math.sqrt(math.comb(2 * order, order))
    return np.asarray(np.quantile(rough, 0.8, axis=0) / 1.2816)


def denoised(y: Array, noise: Array) -> Array:
    """The median of five samples wherever it differs from the sample by no more than noise can."""
    median = np.column_stack([median_filter(column, 5, mode="nearest") for column in y.T])
    return np.where(np.abs(y - median) <= _MOTION * noise, median, y)


def least_swing(noise: Array, quantum: Array) -> Array:
    """The smallest move that is clearly neither noise nor a flicker of the sensor's last digit."""
    return np.asarray(_SWING * noise + 1.5 * quantum)


def turning_points(y: Array, least: float) -> Array:
    """The rows of the peaks and troughs from which `y` turns back by more than `least`."""
    moves = np.flatnonzero(np.diff(y))
    rising = y[moves + 1] > y[moves]
    rows = np.r_[0, moves[1:][rising[1:] != rising[:-1]], len(y) - 1]
    turns, direction = [], 0
    low = high = (float(y[0]), 0)
    for point in zip(y[rows].tolist(), rows.tolist(), strict=True):
        low, high = min(low, point), max(high, point)
        if direction <= 0 and point[0] - low[0] > least:
            turns.append(low[1])
            direction, high = 1, point
        elif direction >= 0 and high[0] - point[0] > least:
            turns.append(high[1])
            direction, low = -1, point
    return np.array(turns, int)


def period_of(t: Array, y: Array, least: float) -> float | None:
    """The length of the slower of its cycles; None unless the signal swings out, back and out again."""
    for share in (_LARGE_SWING, _LARGE_SWING / 8):
        turns = t[turning_points(y, max(least, share * float(np.ptp(y))))]
        if len(turns) >= 4:  # the first may be where the log happens to begin
            return float(np.quantile(turns[3:] - turns[1:-2], 0.8))
    return None


def centre_of(y: Array, turns: Array) -> float:
    """The middle of the last swings. These weights cancel a steady loss of amplitude."""
    last = y[turns[-9:]]
    return float(np.median(last[:-2] + 2 * last[1:-1] + last[2:]) / 4)


def remaining(size: Array) -> Array:
    """The largest size from each row on."""
    return np.maximum.accumulate(size[::-1], axis=0)[::-1]


def time_to_fall(t: Array, size: Array, share: float) -> float:
    """When `size` is within that share of its largest value for good; the end if it never is."""
    return float(t[min(int((remaining(size) > share * size.max()).sum()), len(t) - 1)])
