"""A system's equations as expressions, with parameters already replaced by their values.

Expressions share their parts: thirty definitions that each use the last one twice would be a billion terms
if written out. So walk them with `in_order`, never as trees.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from trajcert.core.arrays import Array
from trajcert.core.exact import Rounded

# Each operation and how many arguments it takes.
ARITY = {
    **dict.fromkeys(("neg", "abs", "sqrt", "exp", "log"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"), 1),
    **dict.fromkeys(("add", "sub", "mul", "div", "pow", "min", "max"), 2),
    "clip": 3,
}
# The text of equations identifies their saved runs. One formula has fewer terms than this.
_MOST_TERMS_SHOWN = 20_000

Activation = Literal["identity", "relu", "tanh"]


@dataclass(frozen=True)
class State:
    index: int


@dataclass(frozen=True, eq=False, repr=False)
class _Compound:
    """A node with arguments. It is hashed and compared by a digest, in constant time."""

    digest: str = field(init=False)
    depth: int = field(init=False)
    terms: int = field(init=False)  # if it were written out as a tree

    def _summarise(self, label: object, arguments: Iterable[Node]) -> None:
        parts = [(a.digest, a.depth, a.terms) if isinstance(a, _Compound) else (a, 0, 1) for a in arguments]
        text = repr([label, *(name for name, _, _ in parts)])
        object.__setattr__(self, "digest", hashlib.sha256(text.encode()).hexdigest())
        object.__setattr__(self, "depth", 1 + max((depth for _, depth, _ in parts), default=0))
        object.__setattr__(self, "terms", 1 + sum(terms for _, _, terms in parts))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Compound) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.digest})"


@dataclass(frozen=True, eq=False, repr=False)
class Apply(_Compound):
    operation: str
    arguments: tuple[Expression, ...]

    def __post_init__(self) -> None:
        # Floats that look alike may stand for different numbers. In hex, a number of any length can be shown.
        exact = [
            (k, *map(hex, a.exact.as_integer_ratio()))
            for k, a in enumerate(self.arguments)
            if isinstance(a, Rounded)
        ]
        self._summarise((self.operation, exact), self.arguments)

    def __repr__(self) -> str:
        if self.terms > _MOST_TERMS_SHOWN:
            return super().__repr__()
        return f"Apply(operation={self.operation!r}, arguments={self.arguments!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Layer(_Compound):
    """The vector activation(weights @ arguments + bias), in a network."""

    arguments: tuple[Expression, ...]
    weights: Array  # (neurons, arguments)
    bias: Array  # (neurons,)
    activation: Activation

    def __post_init__(self) -> None:
        numbers = hashlib.sha256(self.weights.tobytes() + self.bias.tobytes()).hexdigest()
        self._summarise((self.activation, numbers), self.arguments)


@dataclass(frozen=True, eq=False, repr=False)
class Neuron(_Compound):
    """One entry of a layer."""

    layer: Layer
    index: int

    def __post_init__(self) -> None:
        self._summarise(self.index, self.arguments)

    @property
    def arguments(self) -> tuple[Layer]:
        return (self.layer,)


Expression = float | State | Apply | Neuron
Node = Expression | Layer


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Each distinct node of `roots` once, after its arguments."""
    done: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, arguments_done = pending.pop()
        if node in done:
            continue
        if arguments_done or not isinstance(node, Apply | Layer | Neuron):
            done[node] = None
        else:
            pending += [(node, True), *((argument, False) for argument in reversed(node.arguments))]
    return list(done)


@dataclass(frozen=True)
class Equations:
    """One of three kinds of system. Operations on constants alone are already worked out.

    - With no `period`: x′ = dynamics(x).
    - With a `period` alone, a map: one period after x, the state is dynamics(x).
    - With `held` too, a sampled loop: x′ = dynamics(x, u), where u = held(x) is worked out at the start of
      each period. In `dynamics`, u follows the states: its first entry is `State(len(states))`.
    """

    states: tuple[str, ...]
    dynamics: tuple[Expression, ...]
    equilibrium: tuple[float, ...] | None
    period: float | None = None
    held: tuple[Expression, ...] = ()

    @property
    def is_map(self) -> bool:
        return self.period is not None and not self.held

    @property
    def has_network(self) -> bool:
        return any(isinstance(node, Layer) for node in in_order([*self.dynamics, *self.held]))
