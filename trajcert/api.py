"""The functions that `trajcert` exports. The commands are thin shells around them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Unpack

import trajcert
from trajcert.adapters import store
from trajcert.adapters.documents import plain
from trajcert.adapters.folder import prepare_folder
from trajcert.adapters.logs import Logs, Reading, check_reading, read_logs
from trajcert.adapters.result_names import BOUNDS, CERTIFICATE, TABLES
from trajcert.certificate import Certificate, Task
from trajcert.errors import InputError
from trajcert.local_bounds import LocalBounds
from trajcert.options import CertifyOptions, EstimateOptions, ReadingOptions
from trajcert.progress import Clock, Progress, silent
from trajcert.rollouts import Rollouts
from trajcert.settings import Settings, check_settings

Folder = str | os.PathLike[str]

_REQUEST_COLUMNS = ("duration", "reason")


def certify(
    logs: Logs, *, out: Folder | None = None, progress: Progress = silent, **options: Unpack[CertifyOptions]
) -> Certificate:
    """Certify that the system settles from the whole box: at the rate `alpha`, or else the best one found.

    `logs` is a file, folder or glob, a polars, pyarrow or pandas table, a NumPy array, a dict of columns,
    or a list of these. `options` are the flags of `trajcert certify`, such as `radius=[1, 3]`. Result files
    go to the folder `out`, if one is given. `progress` is called with a stage and the share of it done.

    Every verdict is returned; only unusable input raises, as `InputError`.
    """
    return _decide("certify", logs, out, progress, options)


def roa(
    logs: Logs, *, out: Folder | None = None, progress: Progress = silent, **options: Unpack[CertifyOptions]
) -> Certificate:
    """Certify as much of the box as possible at the rate `alpha`, which is required. See `certify`."""
    return _decide("roa", logs, out, progress, options)


def estimate(
    logs: Logs, *, out: Folder | None = None, progress: Progress = silent, **options: Unpack[EstimateOptions]
) -> LocalBounds:
    """Bound the local Lipschitz constant and logarithmic norm over the box. Arguments as for `certify`."""
    _check_keywords("estimate", options, EstimateOptions)
    _, rollouts, settings, clock = _prepare("estimate", logs, progress, options)
    if out is not None:
        prepare_folder(Path(out), (BOUNDS,))
    from trajcert.survey import survey

    bounds = survey(rollouts, settings, clock)
    if out is not None:
        store.save_bounds(bounds, Path(out))
    return bounds


def inspect(logs: Logs, *, progress: Progress = silent, **options: Unpack[ReadingOptions]) -> dict[str, Any]:
    """How the logs are read: the document that `trajcert inspect --json` prints."""
    _check_keywords("inspect", options, ReadingOptions)
    rollouts = read_logs(logs, check_reading(dict(options)), progress)
    return {
        "runs": len(rollouts),
        "samples": len(rollouts.t),
        "states": list(rollouts.states),
        "dt": rollouts.dt,
        "low": rollouts.x.min(axis=0).tolist(),
        "high": rollouts.x.max(axis=0).tolist(),
        "duration": {"shortest": float(rollouts.durations.min()), "longest": float(rollouts.durations.max())},
        "inputs": [{"path": source.name, "sha256": source.sha256} for source in rollouts.sources],
        "reading": list(rollouts.notes),
    }


def load(folder: Folder) -> Certificate:
    """The certificate that `certify` or `roa` wrote to `folder`. It is read, not verified."""
    return store.load_certificate(Path(folder))


def _decide(
    task: Task, logs: Logs, out: Folder | None, progress: Progress, options: Mapping[str, Any]
) -> Certificate:
    _check_keywords(task, options, CertifyOptions)
    reading, rollouts, settings, clock = _prepare(task, logs, progress, options)
    for name in _REQUEST_COLUMNS:
        if name in rollouts.states:
            raise InputError(
                f"A state cannot be called {name!r}: requests have a column of that name. "
                "Rename it in the logs, or leave it out of --states."
            )
    if out is not None:
        prepare_folder(Path(out), (CERTIFICATE, *TABLES))
    from trajcert.solve import solve

    certificate = replace(
        solve(task, rollouts, settings, clock),
        settings=plain(asdict(settings) | asdict(reading)),
        version=trajcert.__version__,
    )
    if out is not None:
        store.save_certificate(certificate, Path(out))
    return certificate


def _prepare(
    task: str, logs: Logs, progress: Progress, options: Mapping[str, Any]
) -> tuple[Reading, Rollouts, Settings, Clock]:
    clock = Clock(Settings.time_limit, progress)  # reading counts against the time limit
    reading = check_reading(dict(options))
    rollouts = read_logs(logs, reading, progress)
    rest = {name: value for name, value in options.items() if name not in ReadingOptions.__annotations__}
    settings = check_settings(task, rollouts.states, rest)
    progress("Starting", None)
    return reading, rollouts, settings, replace(clock, limit=settings.time_limit)


def _check_keywords(function: str, options: Mapping[str, Any], known: type) -> None:
    for name in options:
        if name not in known.__annotations__:
            raise TypeError(
                f"{function}() got an unexpected keyword argument {name!r}. "
                f"Its options are {', '.join(known.__annotations__)}."
            )
