"""A screen's result as a page that needs no other file."""

from __future__ import annotations

from trajcert.core.text import at_most
from trajcert.report.markup import drawn, template
from trajcert.screening.result import Screening
from trajcert.screening.summary import percent, screen_summary


def screen_html(s: Screening) -> str:
    from trajcert.screening.figures import starts, worst_run

    summary = screen_summary(s)
    outcome, _, extent = summary.headline.partition(": ")
    pictures, failures = drawn({"worst_run": worst_run, "starts": starts}, s)
    return template("screen.html").render(
        s=s,
        outcome=outcome,
        extent=extent[0].upper() + extent[1:],
        sections=summary.sections,
        numbers={
            "random runs settled": f"{s.settled:,} of {s.runs:,}",
            "share of the box": f"at least {percent(s.lower_bound)}",
            "confidence": percent(s.confidence),
            "time allowed": f"{s.within:.4g} s",
            "watched for": f"{s.duration:.4g} s",
        },
        rows=_rows(s),
        pictures=pictures,
        failures=failures,
    )


def _rows(s: Screening) -> list[dict[str, str]]:
    return [
        {
            "state": signal["signal"],
            "starts": f"{low:.4g} to {high:.4g}",
            "band": "not judged"
            if signal["band"] is None
            else f"{signal['rest']:.6g} ± {signal['band']:.4g}",
            "slowest to settle": "" if signal["time"] is None else f"{at_most(signal['time'])} s",
            "runs unsettled": f"{signal['unsettled']:,}",
            "range seen": f"{signal['low']:.3g} to {signal['high']:.3g}",
            "worst start": f"{start:.6g}",
        }
        for signal, low, high, start in zip(
            s.signals, s.box["low"], s.box["high"], s.worst["start"], strict=True
        )
    ]
