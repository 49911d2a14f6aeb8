"""Agreeing a model with the logs and the flags: the states, the logs to read, and the region."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trajcert.adapters.logs import Logs, Reading, read_logs
from trajcert.adapters.logs.files import find_files
from trajcert.adapters.logs.reader import log_items
from trajcert.adapters.simulators.backend import Backend
from trajcert.adapters.simulators.model import Model, Use
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.progress import Progress
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.validation import listed, sequence

_COLUMNS = ("rollout", "t", "duration", "reason", "sample_time")


def read_beside(
    logs: Logs, model: Model, reading: Reading, saved: Path | None, report: Progress
) -> Rollouts | None:
    """The logs that go with `model`. Those below `saved` are the rig's, and may be another simulator's."""
    items = []
    for item in log_items(logs):
        if isinstance(item, str | os.PathLike):
            items += [p for p in find_files(item) if saved is None or not p.is_relative_to(saved.resolve())]
        else:
            items.append(item)
    if reading.states is None and reading.derive is None:
        reading = replace(reading, states=model.states)
    return read_logs(items, reading, report) if items else None


def name_states(model: Model, given: tuple[str, ...] | None, options: Mapping[str, Any]) -> tuple[str, ...]:
    """The model's names, else those `given` by logs or flags, else x1, x2, ... as the box has sides."""
    if model.states is not None and given not in (None, model.states):
        raise InputError(
            f"{model.label} has the states {listed(model.states)}, but the logs or --states have "
            f"{listed(given or ())}. Use the same names in the same order."
        )
    lists = (options.get(name) for name in ("box", "equilibrium", "radius"))
    size = next((len(sequence(value)) for value in lists if value is not None), 0)
    if not (states := model.states or given or tuple(f"x{k + 1}" for k in range(size))):
        raise InputError(f"{model.label} does not name its states. Give --box, with a side for each state.")
    for name in states:
        if name in _COLUMNS or states.count(name) > 1:
            raise InputError(
                f"A state cannot be called {name!r}: logs or requests already have a column of that name. "
                "Rename it."
            )
    return states


def with_equilibrium(model: Model | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, with a system file's period, and its equilibrium unless they give another."""
    if model is None or model.equations is None:
        return dict(options)
    point = model.equations.equilibrium if options.get("equilibrium") is None else options["equilibrium"]
    return {**options, "equilibrium": point, "period": model.equations.period}


def box_of(settings: Settings) -> tuple[Array, Array]:
    """The centre and half-widths, where the flags alone must give them."""
    if settings.box is not None:
        low, high = np.array(settings.box).T
        return (low + high) / 2, (high - low) / 2
    if settings.radius is None:
        raise InputError("With no logs, the box must be given. Add --radius or --box.")
    if settings.equilibrium is None:
        raise InputError("--radius is measured from the equilibrium. Add --equilibrium, or give --box.")
    return np.array(settings.equilibrium), np.array(settings.radius)


def start_backend(model: Model, states: tuple[str, ...], settings: Settings, seen: Array | None) -> Backend:
    """`seen` holds states from logs or requests, which stand in for a box that the flags leave open."""
    half_width: Array | None
    if seen is None or settings.box is not None:
        center, half_width = box_of(settings)
        # A state that the box holds fixed still moves, and the integrator needs a scale for its error.
        half_width = np.where(half_width > 0, half_width, half_width[half_width > 0].min())
    else:
        center = np.median(seen, axis=0)
        half_width = None if settings.radius is None else np.array(settings.radius)
    return model.backend(Use(states, center, half_width, settings.device))
