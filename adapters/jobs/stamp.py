"""The record by which a finished job is known to be up to date."""

from __future__ import annotations

import json
from pathlib import Path

from trajcert.adapters.folder import write_file
from trajcert.adapters.logs import check_reading
from trajcert.adapters.logs.files import current_sha256
from trajcert.adapters.result_names import CERTIFICATE
from trajcert.adapters.simulators.choice import check_choice
from trajcert.adapters.simulators.identity import digest
from trajcert.adapters.simulators.model import COMMAND, open_model
from trajcert.adapters.simulators.user_code import load_callable
from trajcert.core.job import Job
from trajcert.core.version import version

_STAMP = "job.json"


def fingerprint(job: Job, logs: list[Path]) -> str:
    """Of all that the result depends on. Paths count too, since the certificate names them."""
    spec, choice = job.options.get("simulator", ""), check_choice(job.options)
    file, _, name = spec.rpartition(":")
    model: object
    if file.endswith(".py") and not spec.startswith(COMMAND):
        model = load_callable(Path(file), name)[1:]  # its identity covers the modules that it imports
    else:
        opened = open_model(choice, check_reading(job.options))
        model = None if opened is None else opened.sources
    hashes = [(str(log), current_sha256(log)) for log in logs]
    return digest(version(), job.task, json.dumps(job.options, sort_keys=True), hashes, model)


def write_stamp(folder: Path, inputs: str, names: list[str], seconds: float) -> None:
    files = {name: current_sha256(folder / name) for name in names}
    stamp = {"inputs": inputs, "files": files, "seconds": seconds}
    write_file(folder / _STAMP, json.dumps(stamp, indent=2).encode())


def seconds_if_current(folder: Path, inputs: str) -> float | None:
    """How long the job took, if `folder` holds its untouched result for these inputs."""
    try:
        stamp = json.loads((folder / _STAMP).read_bytes())
        files = stamp["files"]
        if stamp["inputs"] != inputs or CERTIFICATE not in files:
            return None
        intact = all(Path(n).name == n and current_sha256(folder / n) == files[n] for n in files)
        return float(stamp["seconds"]) if intact else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
