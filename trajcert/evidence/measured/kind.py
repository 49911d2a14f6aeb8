"""From logs and flags to the responses that measured claims rest on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts, Stepped
from trajcert.core.settings import Settings
from trajcert.evidence.measured.free_runs import free_runs
from trajcert.evidence.measured.observed import observe
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.steps import cut_steps

# `observed` describes at most this many runs where other evidence has the last word.
_MOST_OBSERVED = 100
# From this many runs on, how they begin is no accident of when the logging began.
_SEVERAL_RUNS = 3
# A release counts as one from a side of no width within this share of that signal's range.
_ON_THE_SIDE = 0.02


@dataclass(frozen=True, kw_only=True)
class MeasuredEvidence:
    """Arrays follow `signals`. The first is the one whose range is covered."""

    signals: tuple[str, ...]
    states: tuple[str, ...]  # the same, in the logs' order
    rest: Array  # 0 for a step test, whose claim is about the error
    stepped: Stepped | None
    from_rest: list[Response]  # steps or releases
    ring_downs: list[Response]
    holds: tuple[Response, ...] = ()  # of a level at which a log begins; they show only how it rests there
    asked: tuple[float, float] | None  # the largest sizes down and up that the user asked about
    band: Array  # NaN where the user gave none
    notes: list[str]
    restarts: list[tuple[str, float]]

    @property
    def runs(self) -> list[Response]:
        return self.ring_downs or self.from_rest

    @property
    def steps_and_holds(self) -> list[Response]:
        return [*self.from_rest, *self.holds]

    @property
    def starts_hide_motion(self) -> bool:
        """Whether a range of starts was asked about, though the signal alone does not fix a start."""
        kicked = sum(not run.surely_from_rest for run in self.from_rest)
        several = len({run.name for run in self.from_rest}) >= _SEVERAL_RUNS
        free = bool(self.ring_downs) and self.asked is not None
        return free and several and kicked > len(self.from_rest) / 2

    def observed(self) -> dict[str, Any]:
        return observe(self.signals[0], self.runs, self.stepped is not None)


def gather(inputs: Inputs, _: Clock | None = None) -> MeasuredEvidence:
    logs, settings = inputs.rollouts, inputs.settings
    assert logs is not None, "the settings ask for logs"
    order = _signals(logs, inputs)
    signals = tuple(logs.states[k] for k in order)
    if not np.ptp(logs.x[:, order[0]]):
        raise InputError(
            f"{signals[0]!r} is constant, so the logs show no motion that could settle. Check the sensor, or "
            "choose another signal with --states."
        )
    band = np.full(len(logs.states), np.nan)
    given = settings.band or ((settings.eps,) if settings.eps else ())
    first = order[0] if len(order) == 1 else 0
    band[first : first + len(given)] = given
    common: dict[str, Any] = {
        "signals": signals,
        "states": tuple(logs.states[k] for k in sorted(order)),
        "stepped": logs.stepped,
        "band": band[order],
    }
    if logs.stepped is None:
        evidence = _of_free_runs(logs, order, settings, common)
    elif settings.box is not None:
        raise InputError(
            "--box does not describe a step test. Give the largest step with --radius, and the levels that "
            "the rig may use with --can-start."
        )
    else:
        steps, holds, notes = cut_steps(logs, logs.stepped)
        asked = (settings.radius[0], settings.radius[0]) if settings.radius else None
        evidence = MeasuredEvidence(
            **common,
            rest=np.zeros(1),
            from_rest=steps,
            ring_downs=[],
            holds=tuple(holds),
            asked=asked,
            notes=notes,
            restarts=[],
        )
    _check_band(evidence)
    return evidence


def observe_logs(logs: Rollouts, rest: Array) -> tuple[dict[str, Any], list[Response]]:
    """`observed` for the first state of free runs, and the runs that it describes."""
    runs = np.unique(np.linspace(0, len(logs) - 1, min(len(logs), _MOST_OBSERVED)).astype(int))
    found = free_runs(logs, [0], rest[:1], runs).ring_downs
    return observe(logs.states[0], found, stepped=False), found


def _of_free_runs(
    logs: Rollouts, order: list[int], settings: Settings, common: dict[str, Any]
) -> MeasuredEvidence:
    rest = None if settings.equilibrium is None else np.array(settings.equilibrium)[order]
    free = free_runs(logs, order, rest, np.arange(len(logs)))
    releases, ring_downs, notes, asked = free.releases, free.ring_downs, free.notes, None
    if settings.radius is not None:
        asked = (settings.radius[order[0]], settings.radius[order[0]])
    elif settings.box is not None:
        low, high = np.array(settings.box)[order].T
        asked = (max(float(free.rest[0] - low[0]), 0.0), max(float(high[0] - free.rest[0]), 0.0))
        if len(order) > 1:  # the other signals say which runs began on the box, and no free motion does
            releases = [replace(run, from_rest=_begins_at(run, low), maybe_pushed=False) for run in releases]
            ring_downs = []
    if len(order) < len(logs.states):
        notes = [f"The claim is about {common['signals'][0]!r}; --states chooses other signals.", *notes]
    return MeasuredEvidence(
        **common,
        rest=free.rest,
        from_rest=releases,
        ring_downs=ring_downs,
        asked=asked,
        notes=notes,
        restarts=free.restarts,
    )


def _begins_at(run: Response, side: Array) -> bool:
    room = 5 * run.noise + run.quantum + _ON_THE_SIDE * np.ptp(run.y, axis=0)
    return bool((np.abs(run.first - side) <= room)[1:].all())


def _signals(logs: Rollouts, inputs: Inputs) -> list[int]:
    """The states that the claim is about, the one whose range is covered first."""
    settings, every = inputs.settings, list(range(len(logs.states)))
    if settings.box is not None:
        return sorted(every, key=lambda k: np.ptp((settings.box or ())[k]) == 0)
    if inputs.states_named or len(settings.band or ()) > 1 or len(every) == 1:
        return every
    runs = [logs.x[a:b] for a, b in list(pairwise(logs.offsets))[:_MOST_OBSERVED]]
    left = np.median([np.ptp(x[-len(x) // 4 :], axis=0) / (np.ptp(x, axis=0) + 1e-300) for x in runs], axis=0)
    left[np.ptp(logs.x, axis=0) == 0] = np.inf
    # The first column that dies down about as well as any: another may be mere noise, or a temperature.
    return [int(np.argmax(left <= 2 * left.min() + 0.1))]


def _check_band(evidence: MeasuredEvidence) -> None:
    if not evidence.runs:
        return
    resolved = np.median([np.maximum(run.noise, run.quantum / 2) for run in evidence.runs], axis=0)
    for name, band, least in zip(evidence.signals, evidence.band, resolved, strict=True):
        if band < least:
            raise InputError(
                f"--band {band:g} is below what the sensor resolves: the noise or the steps of {name!r} are "
                f"about {least:.2g}. Give a band of several times that, or leave it out to get the narrowest."
            )
