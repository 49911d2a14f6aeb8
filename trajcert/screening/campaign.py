"""The runs of a screen, in their order: pilots, random starts, then the search for the worst."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from pathlib import Path

from trajcert.adapters.simulators.backend import Backend, Run
from trajcert.adapters.simulators.ledger import Ledger
from trajcert.adapters.simulators.rig import no_runs
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.progress import Clock
from trajcert.screening.criterion import Criterion, Trial
from trajcert.screening.pilot import choose_criterion
from trajcert.screening.question import Question
from trajcert.screening.worst import GENERATION, WorstStart

_STREAM = 0
_SHOWN = 20  # random runs that are kept whole, for the report


@dataclass
class Campaign:
    question: Question
    criterion: Criterion
    random: list[Trial] = field(default_factory=list)
    searched: list[Trial] = field(default_factory=list)
    shown: list[Run] = field(default_factory=list)
    worst: tuple[Trial, Run] | None = None
    cut_short: bool = False  # by the time limit
    breakdown: str = ""  # why the simulator may have broken off a run


def conduct(question: Question, backend: Backend, saved: Path | None, clock: Clock) -> Campaign:
    deadline = time.monotonic() + clock.left

    def ledger_for(duration: float, dt: float) -> Ledger:
        return Ledger(backend, question.states, question.half_width, (duration, dt), saved)

    def pilots(starts: Array, duration: float, dt: float) -> list[Run]:
        clock.report(f"Pilot runs of {duration:.3g} s", None)
        runs: dict[int, Run] = {}
        ledger_for(duration, dt).make(starts, deadline, runs.__setitem__)
        if len(runs) < len(starts):
            raise InputError(
                f"--time-limit ran out during the pilot runs, of {duration:.3g} s each. Raise it, or give "
                "--within and --equilibrium, so that none is needed."
            )
        return [runs[row] for row in sorted(runs)]

    campaign = Campaign(question, criterion := choose_criterion(question, pilots))
    question.check_size(criterion.duration, criterion.dt)
    ledger = ledger_for(criterion.duration, criterion.dt)

    def extend(trials: list[Trial], starts: Array, stage: str, total: int) -> None:
        """Only an unbroken sequence counts: the runs that are done out of turn may be the easy ones."""
        early: dict[int, tuple[Trial, Run]] = {}
        before = len(trials)

        def take(row: int, run: Run) -> None:
            early[before + row] = criterion.judge(starts[row], run), run
            while len(trials) in early:
                trial, run = early.pop(len(trials))
                trials.append(trial)
                if campaign.worst is None or trial.severity > campaign.worst[0].severity:
                    campaign.worst = trial, run
                if trials is campaign.random and len(trials) <= _SHOWN:
                    campaign.shown.append(run)
            clock.report(stage, len(trials) / total)

        clock.report(stage, before / total)
        ledger.make(starts, deadline, take)
        campaign.cut_short = len(trials) < before + len(starts)

    extend(campaign.random, question.starts(_STREAM, question.runs), "Random starts", question.runs)
    if campaign.random and not any(trial.lasted for trial in campaign.random):
        raise no_runs(backend, len(campaign.random))
    search = WorstStart(question)
    while not campaign.cut_short and (left := question.search_runs - len(campaign.searched)):
        starts = search.propose(campaign.random + campaign.searched, min(left, GENERATION))
        if not len(starts):
            break
        extend(campaign.searched, starts, "Searching for the worst start", question.search_runs)
    if campaign.worst is not None and campaign.worst[0].status == "broke_off":
        campaign.breakdown = backend.last_failure
    return campaign
