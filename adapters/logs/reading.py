"""The flags that say how to read a log."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from trajcert.core.errors import InputError
from trajcert.core.validation import choice, listed, number, numbers, positive, sequence

SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


@dataclass(frozen=True)
class Reading:
    """A value left at None is found from the log's columns."""

    states: tuple[str, ...] | None = None
    time: str | None = None
    run: str | None = None
    time_unit: str | None = None
    dt: float | None = None
    derive: tuple[str, ...] | None = None
    angles: tuple[str, ...] | None = None
    angles_near: tuple[float, ...] = ()  # where each state should settle: it picks the turn of an angle
    start: float | None = None  # seconds since each run's first sample
    end: float | None = None
    exclude: tuple[str, ...] | None = None  # names of runs
    setpoint: str | None = None
    input: str | None = None
    period: float | None = None  # the rows are the steps of a map; it also times a log with no time column

    @property
    def level(self) -> str | None:
        """The column that the user named as the held level of a step test."""
        return self.setpoint or self.input


def check_reading(options: dict[str, Any]) -> Reading:
    """The reading flags among `options`, or an `InputError` that names the flag."""
    unit, dt, start, end = map(options.get, ("time_unit", "dt", "start", "end"))
    reading = Reading(
        states=_names("--states", options.get("states")),
        time=options.get("time"),
        run=options.get("run"),
        time_unit=None if unit is None else choice("--time-unit", str(unit), SECONDS_PER_UNIT),
        dt=None if dt is None else positive("--dt", dt),
        derive=_names("--derive", options.get("derive")),
        angles=_names("--angles", options.get("angles")),
        angles_near=_resting_place(options) if options.get("angles") is not None else (),
        start=None if start is None else number("--start", start),
        end=None if end is None else positive("--end", end),
        exclude=_runs(options.get("exclude")),
        setpoint=options.get("setpoint"),
        input=options.get("input"),
        period=None if options.get("period") is None else positive("--period", options["period"]),
    )
    if reading.start is not None and not 0 <= reading.start < (reading.end or math.inf):
        raise InputError(
            f"--start is {reading.start:g}. Give the seconds since each run's first sample: 0 or more, "
            "and less than --end."
        )
    for key in ("time", "run", "setpoint", "input"):
        if not isinstance(name := getattr(reading, key), str | None):
            raise InputError(f"--{key} is of type {type(name).__name__}. Give the name of a column.")
    if reading.setpoint is not None and reading.input is not None:
        raise InputError("--setpoint and --input both name the level that is stepped. Give only one of them.")
    if reading.period is not None and (reading.derive or reading.level):
        flag = "--derive" if reading.derive else "--setpoint" if reading.setpoint else "--input"
        raise InputError(
            f"{flag} needs signals that are smooth in time, and --period assumes none. Drop one."
        )
    if dt is not None and (reading.time is not None or unit is not None):
        raise InputError("--dt, in seconds, replaces the time column. Drop it, or --time and --time-unit.")
    return reading


def _resting_place(options: dict[str, Any]) -> tuple[float, ...]:
    if options.get("equilibrium") is not None:
        return numbers("--equilibrium", options["equilibrium"])
    sides = () if options.get("box") is None else sequence(options["box"])
    return tuple(sum(numbers("--box", side)) / 2 for side in sides)


def _runs(value: Any) -> tuple[str, ...] | None:
    names = () if value is None else tuple(str(name).strip() for name in sequence(value))
    if "" in names:
        raise InputError(f"--exclude is [{listed(names)}]. Give the names of runs, such as 'rig.csv#4'.")
    return names or None


def _names(flag: str, value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(map(str, sequence(value)))
    if not names or "" in names or len(set(names)) < len(names):
        raise InputError(f"{flag} is [{listed(names)}]. Give one or more column names, each once.")
    return names
