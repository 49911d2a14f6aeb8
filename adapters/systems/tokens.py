"""The words of a formula, and messages that point at one of them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import NamedTuple

from trajcert.core.errors import InputError

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<symbol>\*\*|\S)"
)
_CONTEXT = 35  # characters shown on each side of a fault


class Token(NamedTuple):
    kind: str  # number, name, symbol or end
    text: str
    column: int


def tokenize(text: str) -> list[Token]:
    found = [Token(str(match.lastgroup), match.group(), match.start()) for match in _TOKEN.finditer(text)]
    return [*found, Token("end", "", len(text.rstrip()))]


def pointing(place: str, text: str, token: Token, message: str) -> InputError:
    first, last = max(0, token.column - _CONTEXT), token.column + _CONTEXT
    lead, tail = "..." * (first > 0), "..." * (last < len(text))
    shown = "".join(letter if letter.isprintable() else " " for letter in text[first:last])
    caret = " " * (len(lead) + token.column - first) + "^" * max(1, len(token.text[:_CONTEXT]))
    return InputError(f"{place}: {message}\n    {lead}{shown}{tail}\n    {caret}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question naming the closest of `known`, followed by a space; empty if none is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.5)
    return f"Did you mean {by_lower_case[close[0]]!r}? " if close else ""
