"""The mistakes in a job that show without reading a log or running the user's code."""

from __future__ import annotations

import glob
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from trajcert.adapters.jobs.keys import OPTIONS, check_keys
from trajcert.adapters.logs import check_reading
from trajcert.adapters.simulators.choice import check_choice
from trajcert.adapters.simulators.model import COMMAND
from trajcert.adapters.systems import read_system
from trajcert.adapters.text_files import decode, read_bytes
from trajcert.core.errors import InputError
from trajcert.core.job import Job
from trajcert.core.settings import check_settings, setting_options
from trajcert.core.validation import sequence

_KEY_OF_FLAG = {f"--{key.replace('_', '-')}": key for key in OPTIONS} | {"--param": "parameters"}


def check_job(job: Job, base: Path) -> None:
    options = job.options
    if not (job.logs or "system" in options or "simulator" in options):
        raise InputError("has nothing to certify. Give 'logs', 'each', 'system' or 'simulator'.")
    _check_paths(job, base)
    states = _system_states(base / options["system"], options["parameters"]) if "system" in options else None
    # Whether there is a GPU is a question for the worker.
    settings = {k: v for k, v in setting_options(options).items() if (k, v) != ("device", "cuda")}
    try:
        check_reading(options)
        check_choice(options)
        states = states or _stand_in_states(options)
        check_settings(job.task, states, settings, system="system" in options, logs=bool(job.logs))
    except InputError as error:
        raise InputError(re.sub(r"--[a-z-]+", _as_key, str(error))) from error


def _as_key(flag: re.Match[str]) -> str:
    return repr(_KEY_OF_FLAG[flag[0]]) if flag[0] in _KEY_OF_FLAG else flag[0]


def _check_paths(job: Job, base: Path) -> None:
    for log in map(os.path.expanduser, job.logs):
        if not (os.path.lexists(base / log) or any(glob.iglob(log, root_dir=base, recursive=True))):  # noqa: PTH207
            raise InputError(f"'logs' has {log!r}, which matches nothing in {base}. Check the path.")
    files = {key: job.options.get(key) for key in ("system", "network")}
    if (spec := job.options.get("simulator")) and not spec.startswith(COMMAND):
        files["simulator"] = model = spec if spec.lower().endswith(".fmu") else spec.rpartition(":")[0]
        if not model.lower().endswith((".py", ".fmu")):
            raise InputError(f"'simulator' is {spec!r}. Give FILE.py:NAME, FILE.fmu or '{COMMAND}PROGRAM'.")
    for key, file in files.items():
        if file and not os.path.lexists(base / file):
            raise InputError(f"{key!r} names {file!r}, which is not in {base}. Check the path.")


def _system_states(path: Path, parameters: dict[str, Any]) -> tuple[str, ...] | None:
    """None if the system file is at fault: that fails its own jobs, and no others."""
    try:
        states = read_system(path, {})[0].states
        known = tomllib.loads(decode(path, read_bytes(path))).get("parameters", {})
    except ValueError:
        return None
    try:
        check_keys(parameters, tuple(known))
    except InputError as error:
        raise InputError(f"'parameters' does not fit {path.name}: {error}") from error
    return states


def _stand_in_states(options: dict[str, Any]) -> tuple[str, ...]:
    """Only the logs tell the states, but the lists must at least agree with each other."""
    lengths = (len(sequence(options.get(key, ()))) for key in ("radius", "box", "equilibrium", "weights"))
    return tuple(f"x{k + 1}" for k in range(max(1, *lengths)))
