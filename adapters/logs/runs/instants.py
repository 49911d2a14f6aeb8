"""Logs as the steps of a map, for --period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trajcert.core.errors import InputError
from trajcert.core.rollouts import Rollouts

# A logger's clock may differ from the controller's by this share.
_CLOCK_ERROR = 0.02


def at_instants(rollouts: Rollouts, period: float) -> Rollouts:
    """The rows that are whole periods after their run's first, in runs that skip none."""
    dt, run, first = rollouts.dt, rollouts.run_of_sample, rollouts.offsets[:-1]
    per_period = round(period / dt)
    if not abs(per_period * dt - period) <= _CLOCK_ERROR * period:
        raise InputError(
            f"The logs have a row every {dt:.4g} s, but the period is {period:g} s. Give the time from one "
            "row to the next as --period, or log a row at every step."
        )
    # Counted from row to row, so that jitter and drift do not add up.
    ticks = np.r_[0, np.cumsum(np.maximum(np.round(np.diff(rollouts.t) / dt), 1))].astype(np.int64)
    step, between = np.divmod(ticks - ticks[first][run], per_period)
    rows = np.flatnonzero(between == 0)
    piece = np.cumsum(np.r_[0, (np.diff(run[rows]) != 0) | (np.diff(step[rows]) != 1)])
    lengths = np.bincount(piece)
    rows, lengths = rows[lengths[piece] > 1], lengths[lengths > 1]
    if not len(rows):
        raise InputError(f"No run lasts a whole period of {period:g} s. Check --period, or log longer runs.")
    offsets = np.r_[0, np.cumsum(lengths)]
    starts, notes = rows[offsets[:-1]], list(rollouts.notes)
    if per_period > 1:
        notes.append(
            f"Kept one row in {per_period}, for the period of {period:g} s. A run must start at a step."
        )
    if gaps := np.count_nonzero(step[starts]):
        notes.append(f"Runs are split where a step is missing ({gaps} in all).")
    return replace(
        rollouts,
        t=rollouts.t[first][run[rows]] + period * step[rows],
        x=rollouts.x[rows],
        offsets=offsets,
        names=tuple(rollouts.names[run[k]] + (f"+{step[k]}" if step[k] else "") for k in starts),
        error=None if rollouts.error is None else rollouts.error[rows],
        notes=tuple(notes),
        steady_columns={name: column[rows] for name, column in rollouts.steady_columns.items()},
    )
