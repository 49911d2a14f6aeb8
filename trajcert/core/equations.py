"""A system's equations as expression trees, with parameters already replaced by their values."""

from __future__ import annotations

from dataclasses import dataclass

# Each operation and how many arguments it takes.
ARITY = {
    **dict.fromkeys(("neg", "abs", "sqrt", "exp", "log"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"), 1),
    **dict.fromkeys(("add", "sub", "mul", "div", "pow", "min", "max"), 2),
    "clip": 3,
}


@dataclass(frozen=True)
class State:
    index: int


@dataclass(frozen=True)
class Apply:
    operation: str
    arguments: tuple[Expression, ...]


Expression = float | State | Apply


@dataclass(frozen=True)
class Equations:
    """x′ = dynamics(x). Operations on constants alone are already worked out."""

    states: tuple[str, ...]
    dynamics: tuple[Expression, ...]
    equilibrium: tuple[float, ...] | None
