"""`trajcert.simulate`: runs made on request or from random starts, as a log."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import polars as pl

from trajcert.adapters.folder import prepare_folder, write_file
from trajcert.adapters.logs import check_reading
from trajcert.adapters.logs.formats.known import PARQUET
from trajcert.adapters.requests import RequestedRuns, read_requests
from trajcert.adapters.simulators.archive import log_of, parquet_bytes, usable
from trajcert.adapters.simulators.backend import Run
from trajcert.adapters.simulators.choice import check_choice
from trajcert.adapters.simulators.matching import box_of, name_states, start_backend, with_equilibrium
from trajcert.adapters.simulators.model import open_model
from trajcert.adapters.simulators.pacing import Pacer
from trajcert.adapters.simulators.rig import no_runs
from trajcert.core.errors import InputError
from trajcert.core.options import SimulateOptions
from trajcert.core.progress import Progress, silent
from trajcert.core.settings import Settings, check_settings, setting_options
from trajcert.core.validation import check_keywords, count, positive

_RUNS = 20
_STEPS = 200  # of a typical run, where no sample time is given
_OF_RANDOM_STARTS = ("runs", "duration", "radius", "box", "equilibrium", "seed")


def simulate(
    requests: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[SimulateOptions],
) -> pl.DataFrame:
    """The log of the runs in `requests`, a file or a table; without it, of runs from random starts in a box.

    `options` are the flags of `trajcert simulate`. `out` names a new Parquet file for the log, which gets the
    finished runs even if an error or Ctrl-C follows.
    """
    check_keywords("simulate", options, SimulateOptions)
    reading, choice = check_reading(dict(options)), check_choice(options)
    if (model := open_model(choice, reading)) is None:
        raise InputError("simulate has nothing to run. Give --system or --simulator.")
    asked = None if requests is None else _requested(requests, model.states or reading.states, options)
    states = name_states(model, reading.states or (None if asked is None else asked.states), options)
    settings = check_settings("simulate", states, setting_options(with_equilibrium(model, options)))
    seen = None if asked is None else asked.starts
    asked = asked or _random(states, settings, options)
    backend = start_backend(model, states, settings, seen)
    if out is not None:
        _check_new_log(Path(out))
    dt = reading.dt or asked.sample_time or settings.period or float(np.median(asked.durations)) / _STEPS
    runs: list[Run] = []
    try:
        for rows in Pacer(backend.batch).batches(len(asked.starts), math.inf):
            progress("Simulating", rows.start / len(asked.starts))
            backend.run(
                asked.starts[rows], asked.durations[rows], dt, math.inf, lambda new: runs.extend(usable(new))
            )
    finally:
        log = log_of(runs, states) if runs else None
        if log is not None and out is not None:
            write_file(Path(out), parquet_bytes(log))
    if log is None:
        raise no_runs(backend, len(asked.starts))
    return log


def _requested(requests: Any, states: tuple[str, ...] | None, options: Mapping[str, Any]) -> RequestedRuns:
    for name in _OF_RANDOM_STARTS:
        if options.get(name) is not None:
            raise InputError(
                f"--{name} is for random starts, but requests were given. Drop one or the other."
            )
    return read_requests(requests, states)


def _random(states: tuple[str, ...], settings: Settings, options: Mapping[str, Any]) -> RequestedRuns:
    if options.get("duration") is None:
        raise InputError("simulate needs a request file, or --duration and a box for random starts.")
    runs = _RUNS if options.get("runs") is None else count("--runs", options["runs"])
    center, half_width = box_of(settings)
    starts = center + half_width * np.random.default_rng(settings.seed).uniform(-1, 1, (runs, len(states)))
    return RequestedRuns(states, starts, np.full(runs, positive("--duration", options["duration"])), None)


def _check_new_log(path: Path) -> None:
    if path.suffix.lower() not in PARQUET.endings:
        raise InputError(f"--out is {path}. Give the name of the log to write, ending in .parquet.")
    if path.exists():
        raise InputError(f"{path}: exists, and may hold earlier runs. Give another --out, or remove it.")
    prepare_folder(path.parent, ())
