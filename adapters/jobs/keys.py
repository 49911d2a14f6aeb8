"""The keys of a job file, and the shapes of their values."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, get_args

from trajcert.adapters.systems.tokens import suggestion
from trajcert.core.certificate import Task, Verdict
from trajcert.core.errors import InputError
from trajcert.core.options import CertifyOptions
from trajcert.core.validation import choice, listed, sequence

# A job runs whole on one worker, so it has no scheduler of its own.
OPTIONS = tuple(key for key in CertifyOptions.__annotations__ if key != "scheduler")
SHARED_KEYS = ("task", "logs", "expect", *OPTIONS)
JOB_KEYS = ("name", "each", "sweep", *SHARED_KEYS)

_TEXT = ("name", "each", "task", "system", "network", "simulator", "time", "run", "setpoint", "input")
_TEXT_OR_LIST = ("logs", "expect", "states", "derive", "angles")
_CHOICES = {"task": get_args(Task), "expect": get_args(Verdict)}


def check_keys(table: Iterable[str], known: tuple[str, ...], prefix: str = "") -> None:
    for key in table:
        if key not in known:
            hint = suggestion(key, known)
            if prefix:
                hint += f"A parameter is swept as {prefix}parameters.{key}. "
            elif key in JOB_KEYS:
                hint = "It belongs below a [[job]] line. "
            raise InputError(f"unknown key {prefix + key!r}. {hint}The keys here are {listed(known)}.")


def check_table(table: dict[str, Any], known: tuple[str, ...]) -> None:
    check_keys(table, known)
    for key, value in table.items():
        _check_value(key, value)


def sweep_axes(sweep: dict[str, Any]) -> dict[str, list[Any]]:
    """The values of each swept key, with parameters as `parameters.NAME`."""
    check_keys(sweep, OPTIONS, "sweep.")
    axes = {key: values for key, values in sweep.items() if key != "parameters"}
    _check_value("parameters", parameters := sweep.get("parameters", {}))
    axes |= {f"parameters.{name}": values for name, values in parameters.items()}
    for key, values in axes.items():
        if not (isinstance(values, list) and values):
            raise InputError(f"'sweep.{key}' is {values!r}. Give a list of the values to try.")
        for value in values:
            _check_value(key, value)
    return axes


def _check_value(key: str, value: Any) -> None:
    if isinstance(value, dict) != (key in ("parameters", "sweep")):
        wanted = "a value, not a table" if isinstance(value, dict) else f"a table: {key}.NAME = ..."
        raise InputError(f"{key!r} is {value!r}. Give {wanted}.")
    if key in _TEXT and not _is_text(value):
        raise InputError(f"{key!r} is {value!r}. Give text in quotes.")
    if key in _TEXT_OR_LIST and not all(map(_is_text, sequence(value))):
        raise InputError(f"{key!r} is {value!r}. Give text in quotes, or a list of such.")
    if key in _CHOICES:
        for item in sequence(value) or (value,):
            choice(repr(key), item, _CHOICES[key])


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value
