"""A certificate as HTML: a page that needs no other file, or a fragment for a notebook."""

from __future__ import annotations

import base64
import html
import re
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from trajcert.core.certificate import Certificate
from trajcert.core.text import at_least, at_most, printable
from trajcert.report.observed import SEEN, observed_table
from trajcert.report.settling import band_of, settling_table
from trajcert.report.summary import certificate_summary

if TYPE_CHECKING:
    from jinja2 import Template

_LISTED_REQUESTS, _LISTED_INPUTS, _LISTED_RUNS = 8, 20, 24


def report_html(certificate: Certificate, *, notebook: bool = False) -> str:
    """Never raises for a failure to draw: it is written with the certificate, which must not be lost."""
    try:
        return _template().render(_contents(certificate), notebook=notebook)
    except Exception as error:  # noqa: BLE001
        text = (
            f"{certificate_summary(certificate).render()}\n\n{printable(_failure('The full report', error))}"
        )
        head = "" if notebook else '<!doctype html><meta charset="utf-8"><title>trajcert report</title>'
        return f"{head}<pre>{html.escape(text)}</pre>"


@cache
def _template() -> Template:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_shown
    )
    environment.filters["flagged"] = _flagged
    return environment.from_string((files("trajcert.report") / "page.html").read_text("utf-8"))


def _flagged(text: str) -> Markup:
    """`text`, escaped, with no line break inside a flag."""
    escaped = html.escape(printable(text))
    return Markup(re.sub(r"--[a-z][a-z-]{1,20}", r'<code class="flag">\g<0></code>', escaped))


def _shown(value: Any) -> Any:
    is_text = isinstance(value, str) and not hasattr(value, "__html__")  # a macro's result is markup
    return printable(value) if is_text and not value.isprintable() else value


def _failure(what: str, error: Exception) -> str:
    return f"{what} could not be drawn ({type(error).__name__}: {error}). The certificate is not affected."


def _contents(c: Certificate) -> dict[str, Any]:
    summary = certificate_summary(c)
    verdict, _, extent = summary.headline.partition(": ")
    pictures, failures = _pictures(c)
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


def _pictures(certificate: Certificate) -> tuple[list[dict[str, str]], list[str]]:
    from trajcert.report.figures import painters_for
    from trajcert.report.figures.svg import to_svg

    pictures, failures = [], []
    for name, paint in painters_for(certificate).items():
        try:
            if picture := paint(certificate):
                svg = base64.b64encode(to_svg(picture.figure)).decode()
                words = {"title": picture.title, "alt": picture.alt, "caption": picture.caption}
                pictures.append({"name": name, "svg": svg, **words})
        except Exception as error:  # noqa: BLE001
            failures.append(_failure(f"The figure {name!r}", error))
    return pictures, failures
