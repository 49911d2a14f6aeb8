"""Time stamps that tell when samples arrived, as over a serial port, and not when they were taken."""

from __future__ import annotations

import numpy as np

from trajcert.adapters.logs.runs.dropouts import find_dropouts
from trajcert.core.arrays import Array

# Fewer pauses than this may be mishaps, and are too few to judge.
_LEAST_PAUSES = 8
# Samples on either side of a pause from which the signal's pace is taken.
_REACH = 6
# Across a pause in the stamps a signal moves by one sample's worth; across a dropout by 4.5 or more.
_MOST_SAMPLES_MOVED = 2.2
# A pause this many times the usual one is a dropout even among bursts.
_LONGEST_PAUSE = 5.0


def spread_bursts(t: Array, x: Array, run: Array, rows: Array) -> Array | None:
    """`t` with the samples of each burst spread evenly, or None if there are no bursts.

    `rows` puts the samples in order of run and time.
    """
    stamps, joined = t[rows], np.diff(run[rows]) == 0
    step = np.diff(stamps)
    shared = joined & (step == 0)
    if shared.mean() > 0.2 if len(shared) else False:
        pauses = np.flatnonzero(joined & (step > 0))
        if _repeated_or_woven(x[rows], shared, round(len(rows) / max(len(pauses), 1))):
            return None
    else:
        pauses = find_dropouts(stamps, joined)
    if len(pauses) < _LEAST_PAUSES or not _runs_on(x, rows, pauses):
        return None
    joined[pauses[step[pauses] > _LONGEST_PAUSE * np.median(step[pauses])]] = False
    spread = t.copy()
    for piece in np.split(np.arange(len(rows)), np.flatnonzero(~joined) + 1):
        # The last sample of a burst has waited least, so its stamp is the truest.
        ends = np.r_[pauses[(pauses >= piece[0]) & (pauses < piece[-1])], piece[-1]]
        if len(ends) > 1:
            pace = (stamps[ends[-1]] - stamps[ends[0]]) / (ends[-1] - ends[0])
            before = pace * (ends[0] - piece).clip(min=0)
            spread[rows[piece]] = np.interp(piece, ends, stamps[ends]) - before
    return spread


def _repeated_or_woven(x: Array, shared: Array, per_stamp: int) -> bool:
    """Rows that share a stamp may be copies, or several runs in turn, each then continuing a stamp later."""
    change, lag = np.abs(np.diff(x, axis=0)), max(per_stamp, 2)
    if len(x) <= lag or not np.nansum(change[shared]):
        return True
    return bool((np.nanmean(np.abs(x[lag:] - x[:-lag]), axis=0) < 0.7 * np.nanmean(change, axis=0)).any())


def _runs_on(x: Array, rows: Array, pauses: Array) -> bool:
    """Whether every signal moves no further across the pauses than between other samples."""
    at = pauses[(pauses > _REACH) & (pauses < len(rows) - _REACH - 2)]
    if len(at) < _LEAST_PAUSES / 2:
        return False
    before, after = x[rows[at - 1]] - x[rows[at - 1 - _REACH]], x[rows[at + 2 + _REACH]] - x[rows[at + 2]]
    pace, across = np.abs(before + after) / (2 * _REACH), np.abs(x[rows[at + 1]] - x[rows[at]])
    scatter = np.abs(x[rows[at]] - x[rows[at - 1]]) + np.abs(x[rows[at + 2]] - x[rows[at + 1]])
    usual = np.maximum(pace, scatter / 2)
    # Weighted by the pace, since a signal at rest looks the same either way.
    return bool(
        (np.nansum(across * pace, axis=0) <= _MOST_SAMPLES_MOVED * np.nansum(usual * pace, axis=0)).all()
    )
