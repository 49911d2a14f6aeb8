"""The TOML document of a job file."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trajcert.adapters.jobs.expansion import MOST_JOBS, expand
from trajcert.adapters.jobs.keys import JOB_KEYS, SHARED_KEYS, check_keys, check_table
from trajcert.adapters.jobs.preflight import check_job
from trajcert.adapters.text_files import decode, read_bytes
from trajcert.core.errors import InputError
from trajcert.core.job import Job
from trajcert.core.text import printable


def read_jobs(path: Path, out: Path) -> list[Job]:
    """Every job in `path`, checked as far as that needs no work. Nothing below `out` is an input."""
    text = decode(path, read_bytes(path))
    with _within(str(path)):
        defaults, entries = _document(text)
    jobs: dict[str, Job] = {}
    for number, entry in enumerate(entries, 1):
        name = entry.get("name", f"job {number}")
        with _within(f"{path}: [[job]] {number}" + (f" ({name!r})" if "name" in entry else "")):
            check_table(entry, JOB_KEYS)
            if any(job.group == printable(name) for job in jobs.values()):
                raise InputError(f"'name' is {name!r}, like that of an earlier job. Give each its own.")
            for job in expand(name, defaults, entry, path.absolute().parent, out):
                check_job(job, path.absolute().parent)
                if jobs.setdefault(job.name, job) is not job:
                    raise InputError(
                        f"two jobs are called {job.name!r}. Change 'name', or list each swept value once."
                    )
            if len(jobs) > MOST_JOBS:
                raise InputError(f"the file has over {MOST_JOBS:,} jobs by here. Split it.")
    return list(jobs.values())


def _document(text: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    try:
        document = tomllib.loads(text)
        repr(document)  # raises on an integer too long for any message to show
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a TOML file ({error}). Write KEY = VALUE, with text in quotes.") from error
    check_keys(document, ("defaults", "job"))
    defaults, entries = document.get("defaults", {}), document.get("job")
    if not isinstance(defaults, dict):
        raise InputError("'defaults' is not a table. Write [defaults] once, with its keys below it.")
    if not (isinstance(entries, list) and entries and all(isinstance(entry, dict) for entry in entries)):
        raise InputError("has no list 'job'. Begin each job with the line [[job]], in double brackets.")
    with _within("[defaults]"):
        check_table(defaults, SHARED_KEYS)
    return defaults, entries


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
