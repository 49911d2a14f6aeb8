"""Why a claim that holds is still not the one asked for: its band is too wide, or its time too long."""

from __future__ import annotations

from typing import Any

import numpy as np

from trajcert.core.bands import judged_states
from trajcert.core.settings import Settings
from trajcert.core.text import at_most, describe
from trajcert.engine.finding import Finding
from trajcert.evidence.estimated.band_limit import band_limit
from trajcert.evidence.estimated.kind import LoggedEvidence

# A band of the product's own choosing says nothing if it is more than this share of the box's half-width.
_EMPTY = 0.5


def unmet(finding: Finding, settings: Settings, cut_short: bool) -> str | None:
    """With `cut_short`, the time limit has run out."""
    entries = (finding.settling or ())[: judged_states(settings)]
    for state, (entry, asked) in enumerate(zip(entries, settings.band or (), strict=False)):
        if entry["band"] > asked:
            return (
                f"{entry['signal']} is shown to settle to ±{at_most(entry['band'])}, but not to the "
                f"±{asked:g} of --band. {_limit(finding, state, cut_short)}"
            )
    half_width = float(finding.evidence.problem.frame.scale[0])
    if (
        settings.band is None
        and settings.eps is None
        and entries
        and entries[0]["band"] > _EMPTY * half_width
    ):
        return (
            f"{entries[0]['signal']} is shown to settle only to ±{at_most(entries[0]['band'])}, which says "
            f"little beside starts of ±{half_width:.3g}. {_limit(finding, 0, cut_short)} If that band will "
            "do, ask for it with --band."
        )
    last = max(entries, key=lambda entry: entry["time"], default=None)
    if settings.within is None or last is None or last["time"] <= settings.within:
        return None
    if finding.task == "roa":
        advice = "Starts at the edge of a region are slow: give a smaller box or a higher --alpha."
    else:
        advice = "No run was seen to be that late. Try a longer --within, a wider --band or a smaller box."
    return (
        f"{last['signal']} is shown to settle in {at_most(last['time'])} s, but not in the "
        f"{settings.within:g} s of --within. {'Raise --time-limit, which ran out.' if cut_short else advice}"
    )


def _limit(finding: Finding, state: int, cut_short: bool) -> str:
    """What keeps the band of `state` from being narrower, and the remedy."""
    evidence, problem = finding.evidence, finding.evidence.problem
    if cut_short:
        return "The time limit ran out before a narrower band was tried: raise --time-limit."
    if isinstance(evidence, LoggedEvidence):
        band = (finding.settling or ())[state]["band"] / problem.frame.scale[state]
        if cause := band_limit(evidence.model, problem.norm, evidence.rollouts.states, state, band):
            return cause
    return (
        f"No decay was asked for within eps = {problem.eps:.3g}, and the tubes from there were not seen to "
        "come closer. Try a smaller --eps or a longer --tau, and check --equilibrium."
    )


def too_late(record: dict[str, Any], states: tuple[str, ...], offset: float, within: float) -> str:
    who = "A simulated run" if record["run"] == "simulated" else f"Run {record['run']}"
    return (
        f"{who} passes through {describe(states, np.array(record['state']))} at t = "
        f"{record['start_time']:.6g} s. After a further {record['to_time'] - record['start_time']:.3g} s, "
        f"{record['signal']} is still {offset:.3g} from rest, outside the band of ±{record['band']:.3g}, so "
        f"it has not settled within {within:g} s. Try a longer --within, a wider --band or a smaller box."
    )
