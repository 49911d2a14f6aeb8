"""The layout of a terminal summary, and numbers as it shows them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

_NARROWEST = 40


@dataclass(frozen=True)
class Summary:
    """A headline, and paragraphs under titles. A title with no paragraph is not shown."""

    headline: str
    sections: dict[str, Sequence[str]]

    def render(self, width: int = 100) -> str:
        def wrap(text: str, first: str = "", rest: str = "") -> str:
            # Paths and flags stay whole, so that they can be copied.
            return textwrap.fill(
                printable(text),
                max(width, _NARROWEST),
                initial_indent=first,
                subsequent_indent=rest,
                break_long_words=False,
                break_on_hyphens=False,
            )

        blocks = [wrap(self.headline)]
        for title, paragraphs in self.sections.items():
            indents = ("  - ", "    ") if len(paragraphs) > 1 else ("  ", "  ")
            if paragraphs:
                blocks.append("\n".join([title, *(wrap(text, *indents) for text in paragraphs)]))
        return "\n\n".join(blocks)


def printable(text: str) -> str:
    """`text` with control characters spelled out: a name from a log must not drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def at_most(value: float) -> str:
    """Three digits, rounded up, so that an upper bound stays one."""
    return _rounded(value, ROUND_CEILING)


def at_least(value: float) -> str:
    """Three digits, rounded down, so that a lower bound stays one."""
    return _rounded(value, ROUND_FLOOR)


def _rounded(value: float, direction: str) -> str:
    # Twelve digits first, or 0.30000000000000004 would show as 0.301.
    return f"{float(Context(prec=3, rounding=direction).create_decimal(f'{value:.12g}')):g}"


def describe(states: Sequence[str], point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{name} = {value:.4g}" for name, value in zip(states, point, strict=True)) + ")"
