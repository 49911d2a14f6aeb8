"""The result of `screen`."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
import polars as pl

from trajcert.adapters.simulators.archive import log_of
from trajcert.core.errors import InputError
from trajcert.screening.campaign import Campaign
from trajcert.screening.confidence import lower_bound
from trajcert.screening.criterion import Trial

Outcome = Literal["passed", "failed", "incomplete"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Screening:
    """How many of `runs` random starts settled, and the worst start found. No single start is vouched for.

    A run has settled if every sample from `within` to `duration` seconds lies in rest ± band.
    """

    outcome: Outcome  # "failed" if any run did not settle, else "incomplete" if the time ran out
    runs: int
    settled: int
    lower_bound: float  # on the share of the box's starts that settle
    confidence: float
    within: float
    duration: float
    dt: float
    slowest: float | None  # the longest settling time of a random run that settled
    states: tuple[str, ...]
    box: dict[str, list[float]]  # low and high
    # Per state, over all runs: signal, rest, band (None if not judged), time (the longest, of the runs that
    # settled), unsettled (how many runs it kept from settling), low, high.
    signals: tuple[dict[str, Any], ...]
    # start, status, time (None if it ends outside the band), lasted, signal (the one that binds), found_by.
    worst: dict[str, Any]
    search_runs: int
    search_failures: int
    planned_runs: int
    cut_short: bool  # by the time limit
    breakdown: str  # what the simulator says of the runs that it broke off, if anything
    chosen_by_pilots: tuple[str, ...]  # of "within" and "equilibrium"
    simulator: str
    inputs: tuple[dict[str, str], ...]  # path and sha256
    settings: dict[str, Any]
    version: str
    # A row per run: found_by ("random" or "search"), start (a list), status, settling_time, lasted.
    table: pl.DataFrame = field(repr=False)
    worst_run: pl.DataFrame = field(repr=False)  # a log
    some_runs: pl.DataFrame = field(repr=False)  # a log of the first random runs

    def document(self) -> dict[str, Any]:
        """What screen.json holds."""
        return {"format": 1} | {f.name: getattr(self, f.name) for f in fields(self) if f.repr}


def result_of(campaign: Campaign, **record: Any) -> Screening:
    """`record` has the fields that say what was run."""
    question, criterion, random = campaign.question, campaign.criterion, campaign.random
    if campaign.worst is None:
        raise InputError("--time-limit ran out before the first run was done. Raise it.")
    trials, (worst, worst_run) = random + campaign.searched, campaign.worst
    times = [float(trial.times.max()) for trial in random if trial.status == "settled"]
    binding = np.lexsort((worst.tail / criterion.band, worst.times))[-1]
    return Screening(
        outcome="failed" if worst.status != "settled" else "incomplete" if campaign.cut_short else "passed",
        runs=len(random),
        settled=len(times),
        lower_bound=lower_bound(len(times), len(random), question.confidence),
        confidence=question.confidence,
        within=criterion.within,
        duration=criterion.duration,
        dt=criterion.dt,
        slowest=max(times, default=None),
        states=question.states,
        box={
            "low": (question.center - question.half_width).tolist(),
            "high": (question.center + question.half_width).tolist(),
        },
        signals=_signals(campaign),
        worst={
            "start": worst.start.tolist(),
            "status": worst.status,
            "time": _settling_time(worst),
            "lasted": worst.lasted,
            "signal": question.states[binding],
            "found_by": "random" if worst in random else "search",
        },
        search_runs=len(campaign.searched),
        search_failures=sum(trial.status != "settled" for trial in campaign.searched),
        planned_runs=question.runs,
        cut_short=campaign.cut_short,
        breakdown=campaign.breakdown,
        chosen_by_pilots=("within",) * (question.within is None) + ("equilibrium",) * (question.rest is None),
        table=pl.DataFrame(
            {
                "found_by": ["random"] * len(random) + ["search"] * len(campaign.searched),
                "start": np.array([trial.start for trial in trials]),
                "status": [trial.status for trial in trials],
                "settling_time": pl.Series(map(_settling_time, trials), dtype=pl.Float64),
                "lasted": [trial.lasted for trial in trials],
            }
        ),
        worst_run=log_of([worst_run], question.states),
        some_runs=log_of(campaign.shown, question.states),
        **record,
    )


def _settling_time(trial: Trial) -> float | None:
    time = float(trial.times.max())
    return time if np.isfinite(time) and trial.status != "broke_off" else None


def _signals(campaign: Campaign) -> tuple[dict[str, Any], ...]:
    criterion, trials = campaign.criterion, campaign.random + campaign.searched
    status = np.array([trial.status for trial in trials])
    times, tail, low, high = (
        np.array([getattr(trial, name) for trial in trials]) for name in ("times", "tail", "low", "high")
    )
    return tuple(
        {
            "signal": name,
            "rest": float(criterion.rest[k]),
            "band": float(band) if np.isfinite(band) else None,
            "time": max(times[status == "settled", k].tolist(), default=None) if np.isfinite(band) else None,
            "unsettled": int((tail[status != "settled", k] > band).sum()),
            "low": float(low[:, k].min()),
            "high": float(high[:, k].max()),
        }
        for k, (name, band) in enumerate(zip(campaign.question.states, criterion.band, strict=True))
    )
