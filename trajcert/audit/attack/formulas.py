"""The equations as they were written, in NumPy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.equations import Apply, Expression, Layer, Neuron, Node, State, in_order

_NUMPY_NAMES = {
    "neg": "negative",
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "min": "minimum",
    "max": "maximum",
}
_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda u: u,
    "relu": lambda u: np.maximum(u, 0),
    "tanh": np.tanh,
}


def _operation(node: Apply | Layer | Neuron) -> Callable[..., Any]:
    if isinstance(node, Apply):
        function: Callable[..., Any] = getattr(np, _NUMPY_NAMES.get(node.operation, node.operation))
        return function
    if isinstance(node, Neuron):
        return lambda layer: layer[node.index]

    def neurons(*inputs: Array) -> Array:
        rows = np.array(np.broadcast_arrays(*inputs)).reshape(len(inputs), -1)
        return _ACTIVATIONS[node.activation](node.weights @ rows + node.bias[:, None])

    return neurons


def evaluator(formulas: Sequence[Expression], variables: int) -> Callable[[Array], Array]:
    """A function from (variables, runs) to (formulas, runs)."""
    nodes = in_order(formulas)
    constants = [node for node in nodes if isinstance(node, int | float)]
    compound = [node for node in nodes if isinstance(node, Apply | Layer | Neuron)]
    order: list[Node] = [*map(State, range(variables)), *constants, *compound]
    place = {node: k for k, node in enumerate(order)}
    steps = [(_operation(node), [place[argument] for argument in node.arguments]) for node in compound]
    outputs = [place[formula] for formula in formulas]

    def evaluate(x: Array) -> Array:
        values: list[Any] = [*x, *map(float, constants)]
        for function, arguments in steps:
            values.append(function(*[values[k] for k in arguments]))
        result = np.empty((len(outputs), x.shape[1]))
        for row, k in enumerate(outputs):
            result[row] = values[k]
        return result

    return evaluate
