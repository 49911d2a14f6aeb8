"""A screen's result in words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from trajcert.core.text import Summary, at_most, counted, describe
from trajcert.screening.result import Screening

_LISTED_STATES = 4  # in the terminal; the report has a row for each


def screen_summary(s: Screening, files: Sequence[Path] = ()) -> Summary:
    return Summary(
        f"{s.outcome.upper()}: {_extent(s)}",
        {
            "Random starts": _share(s),
            "The worst start": _worst(s),
            "What counts as settled": _criterion(s),
            "What to do next": _next(s),
            "This assumes": _assumptions(s),
            "Files": [str(file) for file in files],
        },
    )


def percent(share: float) -> str:
    """Rounded down, with enough digits to tell 99.99% from 99.9%."""
    digits = max(1, math.ceil(-math.log10(max(1 - share, 1e-12)) - 1e-6) - 1)
    return f"{math.floor(share * 10 ** (digits + 2) + 1e-9) / 10**digits:.12g}%"


def binding_first(s: Screening) -> list[dict[str, Any]]:
    """The judged signals: first that of the worst run, then those that fail most often, then the slowest."""
    return sorted(
        (signal for signal in s.signals if signal["band"] is not None),
        key=lambda signal: (
            signal["signal"] != s.worst["signal"],
            -signal["unsettled"],
            -(signal["time"] or 0),
        ),
    )


def _extent(s: Screening) -> str:
    bound = (
        f"at least {percent(s.lower_bound)} of the box's starts settle within {s.within:.4g} s, with "
        f"{percent(s.confidence)} confidence"
    )
    if s.outcome != "failed":
        return bound if s.outcome == "passed" else f"time ran out; so far, {bound}"
    if s.settled == s.runs:
        return f"the search found a start that does not settle, though {bound}"
    return (
        f"{s.runs - s.settled:,} of {counted(s.runs, 'random start')} did not settle within {s.within:.4g} s"
    )


def _share(s: Screening) -> list[str]:
    lines = [f"{s.settled:,} of {counted(s.runs, 'run')} settled. Each was watched for {s.duration:.4g} s."]
    if 0 < s.settled < s.runs:
        lines.append(
            f"With {percent(s.confidence)} confidence, at least {percent(s.lower_bound)} of the box's starts "
            "settle."
        )
    if s.slowest is not None:
        same = " The same share and confidence hold for that time." if s.settled == s.runs else ""
        lines.append(f"The slowest to settle took {at_most(s.slowest)} s.{same}")
    statuses = s.table["status"].head(s.runs)
    if broken := int((statuses == "broke_off").sum()):
        lines.append(f"The simulator broke off {counted(broken, 'run')}, which count as not settled.")
    return lines


def _worst(s: Screening) -> list[str]:
    worst, signal = s.worst, s.worst["signal"]
    if worst["status"] == "broke_off":
        fate = f"the run breaks off after {worst['lasted']:.3g} s: it diverges, or the simulator fails there"
    elif worst["time"] is None:
        fate = f"{signal} is still outside its band after {s.duration:.4g} s"
    else:
        fate = f"{signal} takes {at_most(worst['time'])} s to settle"
    lines = [f"From {describe(s.states, worst['start'])}, {fate}. {s.breakdown}".rstrip()]
    if s.search_runs:
        failures = f"{s.search_failures:,} did not settle" if s.search_failures else "all settled"
        lines.append(
            f"The search made {counted(s.search_runs, 'more run')}, of which {failures}. They do not count "
            "in the share, and a worse start may exist."
        )
    return lines


def _criterion(s: Screening) -> list[str]:
    judged = binding_first(s)
    bands = [
        f"{item['signal']} = {item['rest']:.6g} ± {item['band']:.4g}" for item in judged[:_LISTED_STATES]
    ]
    if len(judged) > _LISTED_STATES:
        bands.append(f"and the bands of {counted(len(judged) - _LISTED_STATES, 'more state')}")
    lines = [f"Every sample from {s.within:.4g} s to {s.duration:.4g} s is within {', '.join(bands)}."]
    if free := [item["signal"] for item in s.signals if item["band"] is None]:
        lines.append(f"Not judged, for want of a width in the box or a --band: {', '.join(free)}.")
    if "within" in s.chosen_by_pilots:
        lines.append("Pilot runs chose these times. Give your own with --within.")
    if "equilibrium" in s.chosen_by_pilots:
        lines.append(
            "The middle of each band is where the pilot runs ended. Give your own with --equilibrium."
        )
    return lines


def _next(s: Screening) -> list[str]:
    lines = []
    if s.cut_short:
        stage = (
            f"after {s.runs:,} of {s.planned_runs:,} random runs"
            if s.runs < s.planned_runs
            else "in the search"
        )
        lines.append(f"--time-limit ran out {stage}. Repeat the command to resume, or raise the limit.")
    if s.outcome == "failed":
        late = s.table.filter(status="unsettled")["settling_time"].is_not_null().any()
        lines.append(
            "Look at the worst run. "
            + "Some runs do come into the band later, and a longer --within would allow for them. " * late
            + "A smaller box may leave out the starts that fail."
        )
    return lines


def _assumptions(s: Screening) -> list[str]:
    lines = [
        f"The simulator {s.simulator} behaves like the system.",
        "The share is of starts drawn uniformly from the box. It vouches for no single start.",
        f"Runs were seen every {s.dt:.3g} s, and nothing is known of them after {s.duration:.4g} s.",
    ]
    if unnamed := s.settings["unnamed_states"]:
        lines.append(
            f"The states {', '.join(unnamed)} start at the simulator's defaults, and are not judged."
        )
    if s.runs < s.planned_runs:
        lines.append("The time that a run takes to simulate does not depend on whether it settles.")
    return lines
