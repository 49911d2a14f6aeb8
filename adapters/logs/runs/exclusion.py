"""Leave out the runs that `--exclude` names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trajcert.core.errors import InputError
from trajcert.core.rollouts import Rollouts
from trajcert.core.validation import listed

_MOST_LISTED = 10
# A file's name and a run's id may both hold a "#".
_AFTER_LOG = re.compile(r"(?<=@[0-9a-f]{12})#")


def without_runs(rollouts: Rollouts, names: tuple[str, ...]) -> Rollouts:
    """A run is named `LOG#ID`, or by its id if only one log has that. A log's name is all its runs."""
    meanings: dict[str, set[int]] = defaultdict(set)
    for run, name in enumerate(rollouts.names):
        for spelling in _spellings(name):
            meanings[spelling].add(run)
    kept = np.ones(len(rollouts), bool)
    for name in names:
        runs = sorted(meanings.get(name, ()))
        if not runs:
            raise InputError(
                f"--exclude names {name!r}, which is no run. The runs are {_some(rollouts.names)}."
            )
        if len({_AFTER_LOG.split(rollouts.names[run])[0] for run in runs}) > 1:
            matches = _some([rollouts.names[run] for run in runs])
            raise InputError(f"--exclude {name} could mean any of {matches}. Give the whole name.")
        kept[runs] = False
    if not kept.any():
        raise InputError("--exclude leaves no run. Name fewer.")
    rows, left_out = kept[rollouts.run_of_sample], [rollouts.names[run] for run in np.flatnonzero(~kept)]
    return replace(
        rollouts,
        t=rollouts.t[rows],
        x=rollouts.x[rows],
        error=None if rollouts.error is None else rollouts.error[rows],
        offsets=np.r_[0, np.cumsum(np.diff(rollouts.offsets)[kept])],
        names=tuple(rollouts.names[run] for run in np.flatnonzero(kept)),
        notes=(
            *rollouts.notes,
            f"Left out by --exclude, and taken to be no behaviour of the system: {_some(left_out)}.",
        ),
    )


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return listed(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _spellings(name: str) -> set[str]:
    """A name is `FILE@CHECKSUM#ID`. A run that was cut at a gap has the pieces `ID`, `ID/2` and so on."""
    log, piece = _AFTER_LOG.split(name, maxsplit=1)
    logs, ids = {log, log.rpartition("@")[0]}, {piece, re.sub(r"(/\d+)?(\+\d+)?$", "", piece)}
    return logs | ids | {f"{prefix}#{each}" for prefix in ("", *logs) for each in ids}
