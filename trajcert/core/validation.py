"""Checks on single option values. Each returns the value in plain form or names the flag at fault."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any, TypeVar

from trajcert.core.errors import InputError

T = TypeVar("T")


def check_keywords(function: str, options: Iterable[str], known: type) -> None:
    for name in options:
        if name not in known.__annotations__:
            raise TypeError(
                f"{function}() got an unexpected keyword argument {name!r}. "
                f"Its options are {', '.join(known.__annotations__)}."
            )


def listed(names: Iterable[object]) -> str:
    return ", ".join(map(repr, names))


def sequence(value: Any) -> tuple[Any, ...]:
    """The items of `value`; a scalar is one item."""
    try:
        return (value,) if isinstance(value, str) else tuple(value)
    except TypeError:
        return (value,)


def number(flag: str, value: Any) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, bool) or not math.isfinite(result):
        raise InputError(f"{flag} has the value {value!r}. Give a finite number.")
    return result


def numbers(flag: str, value: Any) -> tuple[float, ...]:
    return tuple(number(flag, item) for item in sequence(value))


def positive(flag: str, value: Any) -> float:
    if (result := number(flag, value)) <= 0:
        raise InputError(f"{flag} has the value {result:g}. Give a number above 0.")
    return result


def count(flag: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{flag} has the value {value!r}. Give a whole number above 0.")
    return int(value)


def choice(flag: str, value: str, allowed: Iterable[str]) -> str:
    if value not in allowed:
        raise InputError(f"{flag} is {value!r}. Give one of {', '.join(allowed)}.")
    return value


def per_state(flag: str, values: tuple[T, ...], states: tuple[str, ...]) -> tuple[T, ...]:
    if len(values) != len(states):
        raise InputError(
            f"{flag} needs one entry per state ({listed(states)}) but has {len(values)}. "
            f"Give {len(states)} in that order, or choose the states with --states."
        )
    return values
