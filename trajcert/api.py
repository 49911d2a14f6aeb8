"""The functions that `trajcert` exports. The commands are thin shells around them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Unpack

from trajcert.adapters import store
from trajcert.adapters.documents import plain
from trajcert.adapters.folder import prepare_folder
from trajcert.adapters.logs import Logs, Reading, check_reading, read_logs
from trajcert.adapters.logs.columns.step_test import as_step_test
from trajcert.adapters.logs.reader import log_items
from trajcert.adapters.result_names import BOUNDS, CERTIFICATE, REPORT, ROLLOUTS, TABLES
from trajcert.adapters.simulators.choice import check_choice
from trajcert.adapters.simulators.matching import name_states, read_beside, start_backend, with_equilibrium
from trajcert.adapters.simulators.model import Model, open_model
from trajcert.adapters.simulators.rig import RecordingRig
from trajcert.certificate import Certificate, answering
from trajcert.core.certificate import Task
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.local_bounds import LocalBounds
from trajcert.core.options import CertifyOptions, EstimateOptions, ReadingOptions
from trajcert.core.progress import Clock, Progress, silent
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings, check_settings, may_be_measured, setting_options
from trajcert.core.validation import check_keywords, sequence
from trajcert.core.version import version
from trajcert.report.page import report_html

Folder = str | os.PathLike[str]

_REQUEST_COLUMNS = ("duration", "reason")


def certify(
    logs: Logs = None,
    *,
    out: Folder | None = None,
    progress: Progress = silent,
    **options: Unpack[CertifyOptions],
) -> Certificate:
    """Certify that the system settles from the whole box: at the rate `alpha`, or else the best one found.

    `logs` is a file, folder or glob, a polars, pyarrow or pandas table, a NumPy array, a dict of columns,
    or a list of these. `options` are the flags of `trajcert certify`, such as `radius=[1, 3]`. Result files
    go to the folder `out`, if one is given. `progress` is called with a stage and the share of it done.

    With `system` or `simulator` the missing runs are made and saved below `out`, and `logs` may be left out.

    Every verdict is returned; only unusable input raises, as `InputError`.
    """
    return _decide("certify", logs, out, progress, options)


def roa(
    logs: Logs = None,
    *,
    out: Folder | None = None,
    progress: Progress = silent,
    **options: Unpack[CertifyOptions],
) -> Certificate:
    """Certify as much of the box as possible at the rate `alpha`, which is required. See `certify`."""
    return _decide("roa", logs, out, progress, options)


def estimate(
    logs: Logs, *, out: Folder | None = None, progress: Progress = silent, **options: Unpack[EstimateOptions]
) -> LocalBounds:
    """Bound the local Lipschitz constant and logarithmic norm over the box. Arguments as for `certify`."""
    check_keywords("estimate", options, EstimateOptions)
    clock = Clock(Settings.time_limit, progress)
    rollouts = read_logs(logs, check_reading(dict(options)), progress)
    settings = check_settings("estimate", rollouts.states, setting_options(dict(options)))
    progress("Starting", None)
    if out is not None:
        prepare_folder(Path(out), (BOUNDS,))
    from trajcert.engine.survey import survey

    bounds = survey(rollouts, settings, clock)
    if out is not None:
        store.save_bounds(bounds, Path(out))
    return bounds


def inspect(logs: Logs, *, progress: Progress = silent, **options: Unpack[ReadingOptions]) -> dict[str, Any]:
    """How the logs are read: the document that `trajcert inspect --json` prints."""
    check_keywords("inspect", options, ReadingOptions)
    reading = check_reading(dict(options))
    rollouts = read_logs(logs, reading, progress)
    try:
        rollouts = as_step_test(rollouts, reading)
    except InputError as error:
        if reading.level:
            raise
        rollouts = replace(
            rollouts, notes=(*rollouts.notes, str(error))
        )  # showing the columns helps to choose
    return {
        "runs": len(rollouts),
        "samples": len(rollouts.t),
        "states": list(rollouts.states),
        "units": {name: rollouts.units[name] for name in rollouts.states if name in rollouts.units},
        "dt": rollouts.dt,
        "low": rollouts.x.min(axis=0).tolist(),
        "high": rollouts.x.max(axis=0).tolist(),
        "duration": {"shortest": float(rollouts.durations.min()), "longest": float(rollouts.durations.max())},
        "inputs": [{"path": source.name, "sha256": source.sha256} for source in rollouts.sources],
        "reading": list(rollouts.notes),
    }


def load(folder: Folder) -> Certificate:
    """The certificate that `certify` or `roa` wrote to `folder`. It is read, not verified."""
    return answering(store.load_certificate(Path(folder)))


def _decide(
    task: Task, logs: Logs, out: Folder | None, progress: Progress, options: Mapping[str, Any]
) -> Certificate:
    check_keywords(task, options, CertifyOptions)
    clock = Clock(Settings.time_limit, progress)  # reading counts against the time limit
    reading, choice = check_reading(dict(options)), check_choice(options)
    saved = None if out is None else Path(out) / ROLLOUTS
    if (model := open_model(choice, reading)) is not None:
        model.check_full_state()
    reading = check_reading(dict(with_equilibrium(model, options)))
    rollouts, states = _logs_and_states(logs, model, reading, saved, progress, options)
    equations = None if model is None else model.equations
    given = setting_options(with_equilibrium(model, options))
    if rollouts is not None and rollouts.stepped is not None:
        given["bounds"] = "measured"
    given["sample_time"] = None if model is None else reading.dt
    settings = check_settings(task, states, given, system=equations is not None, logs=rollouts is not None)
    if choice.scheduler is not None and settings.bounds == "interval":
        raise InputError(
            "--scheduler spreads a simulator's runs, and interval evidence asks for none. "
            "Drop it, or give --bounds estimated."
        )
    progress("Starting", None)
    rig = None
    if model is not None:
        seen = None if rollouts is None else rollouts.x
        rig = RecordingRig(start_backend(model, states, settings, seen), states, saved)
    if out is not None:
        prepare_folder(Path(out), (CERTIFICATE, REPORT, *TABLES))
    from trajcert.engine.decide import decide

    clock = replace(clock, limit=settings.time_limit)
    certificate = decide(task, Inputs(settings, rollouts, equations, rig, reading.states is not None), clock)
    settings = replace(settings, bounds=settings.bounds or certificate.evidence)
    sources = () if model is None else model.sources
    certificate = replace(
        certificate,
        inputs=(
            *certificate.inputs,
            *({"path": s.name, "sha256": s.sha256, "role": "model"} for s in sources),
        ),
        settings=plain(asdict(settings) | asdict(reading) | choice.record()),
        version=version(),
    )
    if out is not None:
        store.save_certificate(certificate, report_html(certificate), Path(out))
    return answering(certificate)


def _logs_and_states(
    logs: Logs,
    model: Model | None,
    reading: Reading,
    saved: Path | None,
    progress: Progress,
    options: Mapping[str, Any],
) -> tuple[Rollouts | None, tuple[str, ...]]:
    if reading.level and not may_be_measured(options):
        raise InputError(
            "A step test gives measured evidence, from logs alone. Drop --setpoint or --input, or the flags "
            "that ask for other evidence, such as --eps, --tau, --norm, --system or --bounds."
        )
    if model is not None:
        found = read_beside(logs, model, reading, saved, progress)
        return found, name_states(model, reading.states if found is None else found.states, options)
    if not (items := log_items(logs)):
        raise InputError(
            "No log was given. Name a file, a folder or a glob, or give --system or --simulator."
        )
    rollouts = read_logs(items, reading, progress)
    several = any(
        options.get(key) is not None and len(sequence(options[key])) > 1 for key in ("radius", "box")
    )
    if may_be_measured(options) and (reading.level or not several):
        rollouts = as_step_test(rollouts, reading)
    for name in _REQUEST_COLUMNS:
        if name in rollouts.states:
            raise InputError(
                f"A state cannot be called {name!r}: requests have a column of that name. "
                "Rename it in the logs, or leave it out of --states."
            )
    return rollouts, rollouts.states
