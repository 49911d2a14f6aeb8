"""Runs from a Python callable: a `trajcert.Simulator`, or a vector field to integrate."""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from trajcert.adapters.simulators.backend import Backend, Keep, Run, blank_after_failure, sample_counts
from trajcert.adapters.simulators.pacing import Pacer
from trajcert.adapters.simulators.user_code import blaming
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError


@dataclass
class PythonBackend(Backend):
    label: str
    identity: str | None
    simulate: Callable[[Array, Array], Any]
    exact = True

    def run(self, starts: Array, durations: Array, dt: float, deadline: float, keep: Keep) -> None:
        counts = sample_counts(durations, dt)
        runs: list[Run] = []
        try:
            # Neighbours of one length share a call, so that no run is made longer than was asked.
            for rows in np.split(np.arange(len(starts)), np.flatnonzero(np.diff(counts)) + 1):
                if time.monotonic() < deadline:
                    times = dt * np.arange(counts[rows[0]])
                    runs += [Run(times, x) for x in self._call(starts[rows], times)]
        finally:
            keep(runs)

    def sample(self, starts: Array, times: Array, deadline: float) -> Array:
        x = np.full((len(starts), len(times), starts.shape[1]), np.nan)
        for rows in Pacer(None).batches(len(starts), deadline):
            x[rows] = blank_after_failure(self._call(starts[rows], times))
        if (np.abs(x[:, 0] - starts) > 1e-12 * np.abs(starts).max(axis=0)).any():
            raise InputError(
                f"{self.label} returned runs that do not begin at their starts. "
                "Return the start itself at time 0, or give --dt, so that no trial run is needed."
            )
        return x

    def _call(self, starts: Array, times: Array) -> Array:
        with blaming(self.label):
            result = self.simulate(starts.copy(), times.copy())
        if hasattr(result, "detach"):
            result = result.detach().cpu().numpy()
        shape = (len(starts), len(times), starts.shape[1])
        try:
            x = np.ma.asarray(result)
        except (TypeError, ValueError, RuntimeError):
            x = np.ma.asarray(None)
        if x.shape != shape or x.dtype.kind not in "fiu":
            found = f"{x.dtype} values of shape {x.shape}" if x.ndim else f"a {type(result).__name__}"
            raise InputError(
                f"{self.label} returned {found}. It must return real numbers of shape "
                f"(runs, times, states), here {shape}, with NaN where a run has failed."
            )
        return np.ma.filled(x.astype(float), np.nan)


def python_backend(
    label: str,
    identity: str | None,
    target: Any,
    parameters: Mapping[str, float],
    probe: Array,
    scale: Array | None,
    device: str,
    period: float | None = None,
) -> Backend:
    """The names of the callable's first arguments tell which kind it is. With a `period`, f(x) is a map."""
    arguments = _arguments(label, target, parameters)
    if len(arguments) == 2 and arguments[0] == "starts":
        return PythonBackend(label, identity, partial(target, **parameters))
    takes_time = len(arguments) == 2 and arguments[0] in ("t", "_t", "time", "_")
    if len(arguments) != 1 and not takes_time:
        raise InputError(
            f"{label} takes ({', '.join(arguments)}). Write a vector field as f(x) or f(t, x), or a "
            "simulator as f(starts, times). Give any further argument a default or a --param."
        )
    from trajcert.adapters.simulators.field_backend import FieldBackend
    from trajcert.adapters.simulators.python_field import python_field
    from trajcert.adapters.simulators.stepping import MapBackend
    from trajcert.core.tensors import pick_device

    on = pick_device(device)
    field = python_field(label, target, takes_time, parameters, probe, on)
    if period is None:
        return FieldBackend(label, identity, field, scale, on)
    return MapBackend(label, identity, field, scale, on, period=period)


def _arguments(label: str, target: Any, parameters: Mapping[str, float]) -> list[str]:
    """The arguments that neither a default nor a parameter fills."""
    if isinstance(target, type):
        raise InputError(f"{label} is a class. Make an instance of it, and give that.")
    torch = sys.modules.get("torch")
    try:
        signature = inspect.signature(
            target.forward if torch and isinstance(target, torch.nn.Module) else target
        )
    except (TypeError, ValueError):  # compiled code, such as TorchScript
        signature = inspect.signature(lambda x: x)
    try:
        signature.bind_partial(**parameters)
    except TypeError as error:
        raise InputError(f"--param does not fit {label}: {error}. Its arguments are {signature}.") from error
    return [
        name
        for name, p in signature.parameters.items()
        if p.default is p.empty and p.kind is not p.VAR_KEYWORD and name not in parameters
    ]
