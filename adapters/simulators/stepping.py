"""Runs of systems that have a period: maps, and continuous plants under a sampled controller."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.adapters.simulators.backend import blank_after_failure
from trajcert.adapters.simulators.equation_field import equation_field, torch_function
from trajcert.adapters.simulators.field_backend import FieldBackend
from trajcert.adapters.simulators.identity import digest
from trajcert.adapters.simulators.integrator import Field, integrate
from trajcert.core.arrays import Array
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.periods import periods_in


@dataclass(kw_only=True)
class MapBackend(FieldBackend):
    """`field` gives the state one period later."""

    period: float
    last_failure: str = "The next state is not finite there."

    @torch.no_grad()
    def advance(self, starts: Array, times: Array, counts: Array, deadline: float) -> Array:  # noqa: ARG002
        steps = np.round(times / self.period).astype(int)
        if not np.allclose(steps * self.period, times, rtol=1e-9, atol=0):
            raise InputError(
                f"{self.label} has a state only every {self.period:g} s. "
                "Give a whole multiple of that as --dt, or leave --dt out."
            )
        out = np.full((len(starts), len(times), starts.shape[1]), np.nan)
        x, done = torch.tensor(starts, dtype=torch.float64, device=self.device), 0
        for column, wanted in enumerate(steps):
            if time.monotonic() >= deadline:
                break
            for _ in range(done, wanted):
                x = self.field(x)
            out[:, column], done = x.cpu().numpy(), wanted
        return blank_after_failure(out)


@dataclass(kw_only=True)
class SampledBackend(FieldBackend):
    """`field` takes the states and then the inputs, which `law` gives from the states at each sample."""

    law: Field
    period: float

    @torch.no_grad()
    def advance(self, starts: Array, times: Array, counts: Array, deadline: float) -> Array:  # noqa: ARG002
        count, states = starts.shape
        out = np.full((count, len(times), states), np.nan)
        rows, x = np.arange(count), starts
        period_of = np.array([periods_in(t, self.period) for t in times])
        for k in range(period_of[-1] + 1):
            inputs = self.law(torch.tensor(x, dtype=torch.float64, device=self.device)).cpu().numpy()
            columns = np.arange(*np.searchsorted(period_of, [k, k + 1]))
            offsets = times[columns] - k * self.period
            offsets[offsets < 1e-9 * self.period] = 0  # the instant itself, up to rounding
            grid, place = np.unique(np.r_[0, self.period, offsets], return_inverse=True)
            scale = None if self.scale is None else np.r_[self.scale, np.ones(inputs.shape[1])]
            lengths = np.full(len(x), len(grid))
            run = integrate(self._rates, np.c_[x, inputs], grid, lengths, scale, self.device, deadline)
            out[rows[:, None], columns] = run[:, place[2:], :states]
            going = np.isfinite(run[:, -1]).all(axis=1)
            rows, x = rows[going], run[going, -1, :states]
            if not len(rows):
                break
        return out

    def _rates(self, x: Tensor) -> Tensor:
        rates = self.field(x)
        return torch.nn.functional.pad(rates, (0, x.shape[1] - rates.shape[1]))


def equations_backend(
    label: str, equations: Equations, scale: Array | None, device: torch.device
) -> FieldBackend:
    field, period = equation_field(equations, device), equations.period
    if period is None:
        return FieldBackend(label, digest(equations.dynamics), field, scale, device)
    identity = digest(equations.dynamics, equations.held, period)
    if equations.is_map:
        return MapBackend(label, identity, field, scale, device, period=period)
    law = torch_function(equations.held, device)
    return SampledBackend(label, identity, field, scale, device, law=law, period=period)
