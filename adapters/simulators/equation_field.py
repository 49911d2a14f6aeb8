"""`Equations` as a function of torch tensors."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from trajcert.adapters.simulators.integrator import Field
from trajcert.core.equations import Apply, Equations, Expression, State

_TORCH_NAMES = {"min": "minimum", "max": "maximum"}


def equation_field(equations: Equations, device: torch.device) -> Field:
    """The trees become a flat program, in which a repeated term is worked out once."""
    size = len(equations.states)
    slots: dict[Expression, int] = {State(k): k for k in range(size)}
    program: list[tuple[Callable[..., Tensor], list[int]]] = []

    def slot(node: Expression) -> int:
        if node not in slots:
            if isinstance(node, Apply):
                function, arguments = _function(node)
                program.append((function, list(map(slot, arguments))))
            else:
                constant = torch.tensor(node, dtype=torch.float64, device=device)
                program.append((lambda: constant, []))
            slots[node] = size + len(program) - 1
        return slots[node]

    outputs = [slot(tree) for tree in equations.dynamics]

    def field(x: Tensor) -> Tensor:
        values = list(x.T.contiguous())  # torch vectorises only over contiguous memory
        for function, arguments in program:
            values.append(function(*[values[k] for k in arguments]))
        return torch.stack([values[k].expand(len(x)) for k in outputs], dim=1)

    return field


def _function(node: Apply) -> tuple[Callable[..., Tensor], tuple[Expression, ...]]:
    if node.operation == "pow" and isinstance(exponent := node.arguments[1], float):
        return partial(torch.pow, exponent=exponent), node.arguments[:1]  # far faster than a tensor exponent
    return getattr(torch, _TORCH_NAMES.get(node.operation, node.operation)), node.arguments
