"""From the text of flags that hold several values to the lists that the API takes."""

import csv
from collections.abc import Callable
from typing import Any


def _names(text: str) -> list[str]:
    """Double quotes protect a name that has a comma in it."""
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])


def _numbers(text: str) -> list[str]:
    return text.split(",")


_SPLITTERS: dict[str, Callable[[str], Any]] = {
    "states": _names,
    "derive": _names,
    "radius": _numbers,
    "equilibrium": _numbers,
    "box": lambda text: [side.split(":") for side in text.split(",")],
    "weights": lambda text: [_numbers(row) for row in text.split(";")] if ";" in text else _numbers(text),
}


def api_options(flags: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None}
    return {name: _SPLITTERS[name](value) if name in _SPLITTERS else value for name, value in given.items()}
