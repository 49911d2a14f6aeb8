"""The exact value of each number in a formula.

A float stands for its shortest decimal: 0.1 is a tenth. Where that is not what was written, as with 1/3 or
1 + 1e-20, a `Rounded` float carries the value along, so that nothing is lost before the formula is complete.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

from trajcert.core.errors import InputError

# For π and functions of constants. Their error times the largest float is still below the smallest one.
_DIGITS = 700
# The longest numerator or denominator. Arithmetic on it takes milliseconds.
MOST_BITS = 100_000


class Rounded(float):
    """A float near `exact`. Simulations use it as any other."""

    exact: Fraction


def exact(number: float) -> Fraction:
    return number.exact if isinstance(number, Rounded) else Fraction(repr(float(number)))


def rounded(number: float, value: Fraction) -> float:
    """The float `number`, standing for `value`."""
    if exact(number) == value:
        return number
    result = Rounded(number)
    result.exact = value
    return result


def manageable(value: Fraction) -> Fraction:
    if max(value.numerator.bit_length(), value.denominator.bit_length()) > MOST_BITS:
        raise too_long()
    return value


def too_long() -> InputError:
    return InputError(
        "The equations multiply out to a number that is too large, too small or too long to be held exactly. "
        "Use fewer nested powers, or units in which the numbers are nearer to 1."
    )


@cache
def _context() -> Any:
    import mpmath

    context = mpmath.mp.clone()
    context.dps = _DIGITS
    return context


def precisely(name: str, *arguments: Fraction) -> Fraction:
    """mpmath's function or constant `name`. Raises ValueError where it has no finite real value."""
    context = _context()
    function: Callable[..., Any] = getattr(context, name)
    value = function(*(context.mpf(a.numerator) / a.denominator for a in arguments))
    if not isinstance(value, context.mpf) or not context.isfinite(value):
        raise ValueError(f"{name} has no finite real value here")
    if abs(value.exp) > MOST_BITS:
        raise too_long()
    return Fraction(int(context.ldexp(value, -value.exp))) * Fraction(2) ** int(value.exp)
