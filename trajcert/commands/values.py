"""From the text of flags that hold several values to the lists that the API takes."""

import csv
from collections.abc import Callable
from typing import Any

from trajcert.core.errors import InputError


def _names(text: str) -> list[str]:
    """Double quotes protect a name that has a comma in it."""
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])


def _numbers(text: str) -> list[str]:
    return text.split(",")


def _parameters(assignments: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals) or name in values:
            raise InputError(f"--param is {assignment!r}. Give NAME=VALUE, once for each name.")
        values[name] = value
    return values


def _sides(text: str) -> list[list[str]]:
    return [side.split(":") for side in text.split(",")]


_SPLITTERS: dict[str, Callable[[str], Any]] = {
    "states": _names,
    "derive": _names,
    "angles": _names,
    "exclude": _names,
    "radius": _numbers,
    "equilibrium": _numbers,
    "band": _numbers,
    "box": _sides,
    "can_start": _sides,
    "weights": lambda text: [_numbers(row) for row in text.split(";")] if ";" in text else _numbers(text),
}


def api_options(flags: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None}
    if assignments := given.pop("param", None):
        given["parameters"] = _parameters(assignments)
    return {name: _SPLITTERS[name](value) if name in _SPLITTERS else value for name, value in given.items()}
