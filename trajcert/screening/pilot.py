"""A few runs that choose what the user left open: how long to watch, and where the system rests.

They are not among the random runs, so the criterion is fixed before any run that counts is seen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from trajcert.adapters.simulators.backend import Run
from trajcert.adapters.simulators.ledger import is_whole
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.screening.criterion import Criterion
from trajcert.screening.question import WATCH, Question

# Runs from some starts, for a duration and with a time between samples.
Make = Callable[[Array, float, float], list[Run]]

_STREAM, _RUNS = 1, 12
_FIRST_SECONDS, _FEWEST_SAMPLES, _GROWTH, _TRIES = 1.0, 12, 4, 12
_SHRINK = 100  # for a simulator that fails before its first sample, as a very fast system does
_ROOM = 2  # the time allowed, over that of the slowest pilot run
_RESOLVED = 20  # samples before the slowest run settles, for its time to be known well
_FADING = 0.9  # a swing that shrinks below this share, from one third of a run to the next, is dying out
_SWINGS = 6  # a state that has crossed its range this often is oscillating, not just setting off
_STILL = 1e-3  # a run that moves less in its last third, as a share of its travel, has stopped
_ESCAPED = 100  # half-widths of the box


def choose_criterion(question: Question, make: Make) -> Criterion:
    starts = question.starts(_STREAM, _RUNS)
    if question.duration is not None:
        assert question.within is not None, "it follows from the duration"
        duration, dt = question.sampling(question.duration)
        rest = question.rest
        if rest is None:
            rest = _rest(question, make(starts, duration, dt), duration)
        return Criterion(rest, question.band, question.within, duration, dt)

    shortest = _FEWEST_SAMPLES * (question.dt or question.step or 0)
    wanted = max(_FIRST_SECONDS, shortest)
    for _ in range(_TRIES):
        duration, dt = question.sampling(wanted)
        runs = make(starts, duration, dt)
        whole = [run for run in runs if is_whole(run, duration)]
        if all(len(run.t) < 2 for run in runs) and not shortest:
            wanted /= _SHRINK
            continue
        rest = _rest(question, runs, duration) if question.rest is None else question.rest
        criterion = Criterion(rest, question.band, duration / WATCH, duration, dt)
        trials = [criterion.judge(run.x[0], run) for run in whole]
        slowest = max((float(trial.times.max()) for trial in trials if trial.status == "settled"), default=0)
        unsettled = [run for run, trial in zip(whole, trials, strict=True) if trial.status != "settled"]
        if any(_on_its_way(run, question) for run in unsettled):
            wanted *= _GROWTH
        elif 0 < slowest < _RESOLVED * dt and not shortest:
            wanted = _GROWTH * slowest
        else:
            within = _round_up(max(_ROOM * slowest, shortest) if slowest else duration / WATCH)
            return Criterion(rest, question.band, within, *question.sampling(WATCH * within))
    if not whole:  # the random runs will fail too, and say why
        return Criterion(question.center, question.band, duration / WATCH, duration, dt)
    return criterion


def _rest(question: Question, runs: Sequence[Run], duration: float) -> Array:
    """Where the middle run ends, to a tenth of the band or better."""
    ends = [run.x[-1] for run in runs if is_whole(run, duration)]
    if not ends:
        raise InputError(
            f"None of {len(runs)} pilot runs lasted {duration:g} s, so they do not show where the system "
            "rests. Give --equilibrium, or check the simulator with `trajcert simulate`."
        )
    digits = np.ceil(-np.log10(np.where(np.isfinite(question.band), question.band / 10, 1e-6)))
    return np.array(
        [round(float(x), int(k)) + 0.0 for x, k in zip(np.median(ends, axis=0), digits, strict=True)]
    )


def _on_its_way(run: Run, question: Question) -> bool:
    """Whether watching longer may see the run settle: it has not escaped, stopped, or swung on and on."""
    judged = np.isfinite(question.band)
    x = (run.x - run.x[0])[:, judged] / question.band[judged]
    if (np.abs(run.x[-1] - question.center) > _ESCAPED * question.half_width)[question.half_width > 0].any():
        return False
    third = max(len(x) // 3, 1)
    travel, before, last = (np.ptp(part, axis=0) for part in (x, x[-2 * third : -third], x[-third:]))
    if last.max() <= _STILL * travel.max():
        return False
    moving = last > _STILL * travel.max()
    setting_off = np.abs(np.diff(x, axis=0)).sum(axis=0) < _SWINGS * travel
    return bool((moving & (setting_off | (last < _FADING * before))).any())


def _round_up(seconds: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return float(f"{math.ceil(seconds / unit - 1e-9) * unit:.2g}")
