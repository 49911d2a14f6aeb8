"""Operations on constants alone, worked out without loss."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

from trajcert.core.exact import MOST_BITS, exact, manageable, precisely, rounded, too_long

_RATIONAL: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("neg", "abs", "add", "sub", "mul")},
    "div": operator.truediv,
    "min": min,
    "max": max,
    "clip": lambda value, low, high: min(max(value, low), high),
}
# Whole powers up to this one are multiplied out.
_HIGHEST_POWER = 16
# The result of plain floating point is kept where it is this close, since it identifies saved runs.
_CLOSE = 1e-13
_LARGEST_EXPONENT = int(MOST_BITS * math.log10(2))


def literal(text: str) -> float:
    """The number that `text` spells. It must not overflow."""
    try:
        decimal = Decimal(text)
    except ArithmeticError as error:
        raise too_long() from error
    if abs(decimal.adjusted()) > _LARGEST_EXPONENT:
        raise too_long()
    return rounded(float(text), manageable(Fraction(decimal)))


def pi() -> float:
    return rounded(math.pi, precisely("pi"))


def fold(operation: str, *arguments: float) -> float:
    """Raises ArithmeticError or ValueError where no finite float is near the result."""
    plain, values = math.nan, [exact(argument) for argument in arguments]
    with suppress(ValueError):  # the exact arguments may be in the domain even so
        plain = (_RATIONAL.get(operation) or getattr(math, operation))(*arguments)
    if operation in _RATIONAL:
        value = _RATIONAL[operation](*values)
    elif operation == "pow" and values[1].denominator == 1 and abs(values[1]) <= _HIGHEST_POWER:
        value = values[0] ** values[1]
    else:
        value = precisely("power" if operation == "pow" else operation, *values)
    nearest = float(manageable(value))
    return rounded(float(plain) if math.isclose(plain, nearest, rel_tol=_CLOSE) else nearest, value)
