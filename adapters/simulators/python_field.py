"""The user's vector field, in torch or NumPy, as a checked function of float64 tensors."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trajcert.adapters.simulators.integrator import Field
from trajcert.adapters.simulators.user_code import blaming, describe
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError

_CONTRACT = (
    "It must map states of shape (rows, states) to their time derivatives, in float64; "
    "with --period, to the next states."
)


def python_field(
    label: str, target: Any, takes_time: bool, parameters: Mapping[str, float], probe: Array, on: torch.device
) -> Field:
    """`probe` holds states to try the field on: more rows than states, so that a mix-up of axes shows."""
    if isinstance(target, torch.nn.Module):
        with blaming(f"Copying {label}"):
            target = copy.deepcopy(target).to(on, torch.float64).eval()

    def in_torch(x: Tensor) -> Any:
        # A copy, here and below: the function may write to its argument.
        return target(*([x.new_zeros(())] if takes_time else []), x.clone(), **parameters)

    def in_numpy(x: Tensor) -> Tensor:
        with np.errstate(all="ignore"):
            slope = target(*([0.0] if takes_time else []), x.detach().cpu().numpy().copy(), **parameters)
        return torch.tensor(np.ascontiguousarray(slope), device=on)

    points = torch.tensor(probe, dtype=torch.float64, device=on)
    function = _first_that_works(label, {"torch": in_torch, "NumPy": in_numpy}, points)

    def field(x: Tensor) -> Tensor:
        with blaming(label):
            slope = function(x)
        if slope.shape != x.shape or slope.dtype != x.dtype:
            found = f"{slope.dtype} of shape {tuple(slope.shape)} for the shape {tuple(x.shape)}"
            raise InputError(f"{label} returned {found}. {_CONTRACT}")
        return slope

    with torch.no_grad():
        together = field(points).cpu().numpy().copy()
        apart = torch.cat([field(row[None]).clone() for row in points]).cpu().numpy()
    size = np.abs(np.nan_to_num(together)).max(axis=0)
    if not np.isclose(together, apart, rtol=0, atol=1e-9 * size, equal_nan=True).all():
        raise InputError(
            f"{label} gives a state another derivative when it is called again with other rows. "
            "It must be deterministic, and treat each row by itself."
        )
    return field


def _first_that_works(label: str, ways: Mapping[str, Callable[[Tensor], Any]], points: Tensor) -> Field:
    failures = []
    for library, function in ways.items():
        try:
            # NumPy takes a plain CPU tensor for an array, but refuses one that needs a gradient.
            slope = function(points.clone().requires_grad_())
        except (Exception, SystemExit) as error:  # noqa: BLE001 (reported below)
            failures.append(f"With {library} it raised {describe(error)}.")
        else:
            if isinstance(slope, Tensor):
                return function
            failures.append(f"With {library} it returned a {type(slope).__name__}.")
    shown = "".join(f"\n    {failure}" for failure in failures)
    raise InputError(f"{label} fails on states of shape {tuple(points.shape)}. {_CONTRACT}{shown}")
