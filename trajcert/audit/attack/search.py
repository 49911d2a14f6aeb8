"""The attack: runs from likely starts, and then a search around those that came closest to failing."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from trajcert.audit.attack.integration import Integrator
from trajcert.audit.attack.promises import Promises, Run, Usage
from trajcert.audit.attack.simulation import Simulation
from trajcert.audit.attack.starts import Starts
from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.inputs import Inputs

# Steps of the search begin at this share of a start's size, and shrink by this factor each round.
_FIRST_STEP, _SHRINK = 0.5, 0.6
# Of the runs of a batch that seem to break the claim, this many are made again.
_SUSPECTS = 3


@dataclass(frozen=True)
class Effort:
    first: int  # runs from corners, edges and random points
    rounds: int  # of the search for the worst start
    per_round: int
    evaluations: int = 0  # of the equations, per batch

    @property
    def runs(self) -> int:
        return self.first + self.rounds * self.per_round


# Before a certificate is issued, and in an audit. A simulator's runs may cost minutes each.
QUICK, THOROUGH = Effort(48, 1, 16, 4000), Effort(192, 6, 48, 30_000)
QUICK_ON_SIMULATOR, THOROUGH_ON_SIMULATOR = Effort(8, 1, 4, 4000), Effort(48, 3, 16)


class Runner(Protocol):
    def runs(self, starts: Array, duration: float, deadline: float) -> list[Run]:
        """Runs may end early. `deadline` is on the clock of `time.monotonic`."""

    def again(self, run: Run, until: float) -> Run:
        """The same run, as accurately as can be."""


@dataclass(frozen=True)
class Attack:
    asked: int = 0  # runs
    tested: int = 0  # those that started in the certified set and moved on
    duration: float = 0.0  # for which each was to be watched
    watched: float = 0.0  # the median of the times for which they were
    closest: float = 0.0  # the largest share of the envelope that any used, past its first instants
    breach: str | None = None  # a sentence


def attack(
    certificate: Certificate,
    inputs: Inputs,
    effort: Effort,
    most: float = math.inf,
    seconds: float = math.inf,
) -> Attack:
    """With the equations of `inputs`, or else its simulator; at most `most` runs, within `seconds`."""
    promises, deadline = Promises(certificate), time.monotonic() + seconds
    starts, runner = (
        Starts(promises, np.random.default_rng(inputs.settings.seed)),
        _runner(promises, inputs, effort),
    )
    points = starts.first(effort.first)
    result = Attack(duration=promises.horizon(float(promises.size(points).max())))
    seen: list[tuple[Run, Usage]] = []
    made = inputs.rollouts if inputs.equations is None else None
    tried = set() if made is None else set(map(tuple, made.x[made.offsets[:-1]]))
    for number in range(effort.rounds + 1):
        fresh = [point for point in dict.fromkeys(map(tuple, points)) if point not in tried]
        points = np.array(fresh[: int(min(len(fresh), most - result.asked))])
        tried.update(fresh)
        if not len(points) or time.monotonic() > deadline:
            break
        runs = runner.runs(points, result.duration, deadline)
        batch = [(run, promises.usage(run)) for run in runs if len(run.starts) and len(run.t) > 1]
        seen += batch
        result = replace(result, asked=result.asked + len(points), breach=_breach(batch, promises, runner))
        if result.breach is not None or not seen:
            break
        points = starts.near(_closest(seen, effort.per_round), _FIRST_STEP * _SHRINK**number)
    if not seen:
        return result
    watched = float(np.median([run.t[-1] for run, _ in seen]))
    return replace(
        result, tested=len(seen), watched=watched, closest=max(float(use.shares[1]) for _, use in seen)
    )


def _runner(promises: Promises, inputs: Inputs, effort: Effort) -> Runner:
    if inputs.equations is None:
        return Simulation(promises.certificate, inputs)
    return Integrator(inputs.equations, promises, effort.evaluations)


def _breach(batch: list[tuple[Run, Usage]], promises: Promises, runner: Runner) -> str | None:
    suspects = sorted((item for item in batch if item[1].breaks), key=lambda item: -item[1].shares.max())
    for run, usage in suspects[:_SUSPECTS]:
        until = float(usage.times[usage.shares.argmax()])
        if (confirmed := promises.usage(runner.again(run, until))).breaks:
            return f"A run from {promises.start_of(run)} {promises.breach(confirmed)}."
    return None


def _closest(seen: list[tuple[Run, Usage]], count: int) -> Array:
    """Starts to search around: in turns, the worst for the envelope early and late, a range and a band."""
    shares = np.array([usage.shares for _, usage in seen])
    scores = [shares[:, 1], shares[:, 0]]
    if shares.shape[1] > 2:
        scores += [part.max(axis=1) for part in np.split(shares[:, 2:], 2, axis=1)]
    leaders = np.argsort(-np.array(scores), axis=1)[:, :_SUSPECTS].T.ravel()
    return np.array([seen[k][0].x[0] for k in np.resize(leaders, count)])
