"""The flags that say how to read a log."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from trajcert.checks import choice, listed, positive, sequence
from trajcert.errors import InputError

SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class Reading:
    """A value left at None is found from the log's columns."""

    states: tuple[str, ...] | None = None
    time: str | None = None
    run: str | None = None
    time_unit: str | None = None
    dt: float | None = None
    derive: tuple[str, ...] | None = None


def check_reading(options: dict[str, Any]) -> Reading:
    """The reading flags among `options`, or an `InputError` that names the flag."""
    unit, dt = options.get("time_unit"), options.get("dt")
    reading = Reading(
        states=_names("--states", options.get("states")),
        time=options.get("time"),
        run=options.get("run"),
        time_unit=None if unit is None else choice("--time-unit", str(unit), SECONDS_PER_UNIT),
        dt=None if dt is None else positive("--dt", dt),
        derive=_names("--derive", options.get("derive")),
    )
    for flag, name in (("--time", reading.time), ("--run", reading.run)):
        if not isinstance(name, str | None):
            raise InputError(f"{flag} is of type {type(name).__name__}. Give the name of a column.")
    if dt is not None and (reading.time is not None or unit is not None):
        raise InputError("--dt, in seconds, replaces the time column. Drop it, or --time and --time-unit.")
    return reading


def _names(flag: str, value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(map(str, sequence(value)))
    if not names or "" in names or len(set(names)) < len(names):
        raise InputError(f"{flag} is [{listed(names)}]. Give one or more column names, each once.")
    return names
