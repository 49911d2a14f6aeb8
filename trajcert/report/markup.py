"""What the pages share: templates in which a user's text stays text, and pictures that cannot fail."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from markupsafe import Markup

from trajcert.core.text import printable

if TYPE_CHECKING:
    from jinja2 import Template

    from trajcert.report.figures.sheet import Picture

Result = TypeVar("Result")


@cache
def template(name: str) -> Template:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("trajcert.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.filters["flagged"] = _flagged
    return environment.get_template(name)


def _flagged(text: str) -> Markup:
    """`text`, escaped, with no line break inside a flag."""
    escaped = html.escape(printable(text))
    return Markup(re.sub(r"--[a-z][a-z-]{1,20}", r'<code class="flag">\g<0></code>', escaped))


def _shown(value: Any) -> Any:
    is_text = isinstance(value, str) and not hasattr(value, "__html__")  # a macro's result is markup
    return printable(value) if is_text and not value.isprintable() else value


def failure(what: str, error: Exception) -> str:
    return f"{what} could not be drawn ({type(error).__name__}: {error}). The result is not affected."


def drawn(
    painters: Mapping[str, Callable[[Result], Picture | None]], result: Result
) -> tuple[list[dict[str, str]], list[str]]:
    """The pictures as a template takes them, and a note for each that could not be drawn."""
    from trajcert.report.figures.svg import to_svg

    pictures, failures = [], []
    for name, paint in painters.items():
        try:
            if picture := paint(result):
                svg = base64.b64encode(to_svg(picture.figure)).decode()
                words = {"title": picture.title, "alt": picture.alt, "caption": picture.caption}
                pictures.append({"name": name, "svg": svg, **words})
        except Exception as error:  # noqa: BLE001
            failures.append(failure(f"The figure {name!r}", error))
    return pictures, failures
