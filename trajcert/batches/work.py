"""What a worker does with one job."""

from __future__ import annotations

import json
import time
from pathlib import Path

import polars as pl

from trajcert import api
from trajcert.adapters.jobs.layout import is_output
from trajcert.adapters.jobs.stamp import fingerprint, seconds_if_current, write_stamp
from trajcert.adapters.logs.files import find_files, without_parts
from trajcert.adapters.result_names import CERTIFICATE
from trajcert.adapters.simulators.user_code import describe
from trajcert.adapters.store import result_files
from trajcert.adapters.workers.origin import Origin
from trajcert.core.errors import InputError, TrajcertError
from trajcert.core.job import JOBS, Job, Result


def run_job(origin: Origin, out: Path, job: Job) -> Result:
    began = time.monotonic()
    try:
        with origin.entered():
            return _run(job, out, began)
    except TrajcertError as error:
        reason = str(error)
    except (Exception, SystemExit, pl.exceptions.PanicException) as error:  # noqa: BLE001 (others go on)
        reason = describe(error)
    return Result(reason, seconds=time.monotonic() - began)


def _run(job: Job, out: Path, began: float) -> Result:
    if not (out / JOBS).is_dir():
        raise InputError(f"{out}: the worker cannot see this folder. Give an --out that all workers share.")
    folder = out / job.folder
    found = {path for log in job.logs for path in find_files(log) if not is_output(path, out)}
    if job.logs and not found:
        raise InputError(f"{job.logs[0]}: holds only this batch's own results. Give another --out.")
    logs = sorted(without_parts(found))
    # Taken first, so that an input that changes during the job makes it run again.
    inputs = fingerprint(job, logs)
    if (seconds := seconds_if_current(folder, inputs)) is not None:
        return _result(folder, seconds, reused=True)
    certificate = getattr(api, job.task)(logs, out=folder, **job.options)
    seconds = time.monotonic() - began
    write_stamp(folder, inputs, list(result_files(certificate)), seconds)
    return _result(folder, seconds, reused=False)


def _result(folder: Path, seconds: float, *, reused: bool) -> Result:
    document = json.loads((folder / CERTIFICATE).read_bytes())
    fields = {k: document[k] for k in ("reason", "verdict", "alpha", "overshoot", "precision", "coverage")}
    counts = {k: document["rollouts"][k] for k in ("logged", "simulated")}
    return Result(**fields, **counts, seconds=seconds, reused=reused)
