"""A certificate as HTML: a page that needs no other file, or a fragment for a notebook."""

from __future__ import annotations

import html
from typing import Any

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_least, at_most, printable
from trajcert.report.markup import drawn, failure, template
from trajcert.report.observed import SEEN, observed_table
from trajcert.report.settling import band_of, settling_table
from trajcert.report.summary import certificate_summary

_LISTED_REQUESTS, _LISTED_INPUTS, _LISTED_RUNS = 8, 20, 24


def report_html(certificate: Certificate, *, notebook: bool = False) -> str:
    """Never raises for a failure to draw: it is written with the certificate, which must not be lost."""
    try:
        return template("page.html").render(_contents(certificate), notebook=notebook)
    except Exception as error:  # noqa: BLE001
        text = (
            f"{certificate_summary(certificate).render()}\n\n{printable(failure('The full report', error))}"
        )
        head = "" if notebook else '<!doctype html><meta charset="utf-8"><title>trajcert report</title>'
        return f"{head}<pre>{html.escape(text)}</pre>"


def _contents(c: Certificate) -> dict[str, Any]:
    from trajcert.report.figures import painters_for

    summary = certificate_summary(c)
    verdict, _, extent = summary.headline.partition(": ")
    pictures, failures = drawn(painters_for(c), c)
    return {
        "c": c,
        "verdict": verdict,
        "extent": (extent[0].upper() + extent[1:]).removesuffix("."),
        "sections": summary.sections,
        "numbers": _numbers(c),
        "requests": None if c.requests is None else c.requests.head(_LISTED_REQUESTS),
        "settling": settling_table(c) if c.evidence != "measured" else [],
        "seen": SEEN,
        "observed": observed_table(c, _LISTED_RUNS),
        "inputs": c.inputs[:_LISTED_INPUTS],
        "pictures": pictures,
        "failures": failures,
    }


def _numbers(c: Certificate) -> dict[str, str]:
    if c.alpha is None or c.overshoot is None or c.precision is None:
        return {}
    settles = {}
    for first in (c.settling or ())[:1]:
        settles = {"band": band_of(c, first), "settling time": f"{at_most(first['time'])} s"}
    if c.evidence == "measured":
        return settles | {"evidence": c.evidence}
    return settles | {
        "share of the box": f"{at_least(100 * c.coverage)}%",
        "decay rate": f"{at_least(c.alpha)} /s" if c.alpha else "none stated",
        "evidence": c.evidence,
    }
