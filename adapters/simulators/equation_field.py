"""Expressions as a function of torch tensors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import torch
from torch import Tensor

from trajcert.adapters.simulators.integrator import Field
from trajcert.core.equations import Apply, Equations, Expression, Layer, Neuron, Node, State, in_order

_TORCH_NAMES = {"min": "minimum", "max": "maximum"}


def equation_field(equations: Equations, device: torch.device) -> Field:
    return torch_function(equations.dynamics, device)


def torch_function(expressions: Sequence[Expression], device: torch.device) -> Field:
    """Maps states (rows, states) to values (rows, expressions). A repeated term is worked out once."""
    # Each node fills a slot. Slot 0 holds the states, and goes to the nodes that have no arguments.
    slots = {node: 1 + k for k, node in enumerate(in_order(expressions))}
    program = [
        (_function(node, device), [slots[argument] for argument in getattr(node, "arguments", ())] or [0])
        for node in slots
    ]

    def function(x: Tensor) -> Tensor:
        values: list[Any] = [x.T.contiguous()]  # torch vectorises only over contiguous memory
        for call, arguments in program:
            values.append(call(*[values[k] for k in arguments]))
        return torch.stack([values[slots[expression]].expand(len(x)) for expression in expressions], dim=1)

    return function


def _function(node: Node, device: torch.device) -> Callable[..., Any]:
    tensor = partial(torch.tensor, dtype=torch.float64, device=device)
    if isinstance(node, State | Neuron):
        return itemgetter(node.index)
    if isinstance(node, Layer):
        return partial(_layer, tensor(node.weights), tensor(node.bias[:, None]), node.activation)
    if not isinstance(node, Apply):
        constant = tensor(node)
        return lambda _: constant
    if node.operation == "pow" and isinstance(exponent := node.arguments[1], float):
        return lambda base, _: base**exponent  # far faster than a tensor exponent
    return getattr(torch, _TORCH_NAMES.get(node.operation, node.operation))


def _layer(weights: Tensor, bias: Tensor, activation: str, *inputs: Tensor) -> tuple[Tensor, ...]:
    stacked = torch.stack(torch.broadcast_tensors(*inputs)).view(len(inputs), -1)
    total = torch.addmm(bias, weights, stacked)
    return (total if activation == "identity" else getattr(torch, activation)(total)).unbind()
