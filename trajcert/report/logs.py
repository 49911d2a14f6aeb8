"""The terminal summary of `inspect`."""

from __future__ import annotations

from typing import Any

from trajcert.core.text import Summary, counted


def logs_summary(found: dict[str, Any]) -> Summary:
    shortest, longest = (f"{found['duration'][end]:.4g} s" for end in ("shortest", "longest"))
    lasting = shortest if shortest == longest else f"{shortest} to {longest}"
    ranges = zip(found["states"], found["low"], found["high"], strict=True)
    return Summary(
        f"{counted(found['runs'], 'run')} with {counted(found['samples'], 'sample')} "
        f"in {counted(len(found['inputs']), 'log')}",
        {
            "States": [
                f"{state} from {low:.6g} to {high:.6g} {found['units'].get(state, '')}".rstrip()
                for state, low, high in ranges
            ],
            "Time": [f"Runs last {lasting}. The median time between samples is {found['dt']:.4g} s."],
            "How the logs were read": found["reading"],
        },
    )
