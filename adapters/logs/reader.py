"""All the logs of one call, as one set of runs."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

from trajcert.adapters.logs.columns.units import with_plain_names, with_unit
from trajcert.adapters.logs.files import find_files, read_file, without_parts
from trajcert.adapters.logs.formats.memory import read_data
from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.runs.angles import unwrap
from trajcert.adapters.logs.runs.cutting import read_runs
from trajcert.adapters.logs.runs.derive import add_derivative
from trajcert.adapters.logs.runs.exclusion import without_runs
from trajcert.adapters.logs.runs.instants import at_instants
from trajcert.adapters.logs.runs.wild import tame
from trajcert.adapters.logs.table import Table
from trajcert.core.errors import InputError
from trajcert.core.limits import check_samples
from trajcert.core.progress import Progress, silent
from trajcert.core.rollouts import Rollouts
from trajcert.core.validation import listed

# A file, folder or glob; a polars, pyarrow or pandas table; an array; a dict of columns; or a list of these.
Logs: TypeAlias = Any


def read_logs(logs: Logs, reading: Reading, report: Progress = silent) -> Rollouts:
    """The runs in `logs`, in an order that does not depend on the order in which they are named."""
    if reading.states and reading.level and reading.level not in reading.states:
        reading = replace(reading, states=(*reading.states, reading.level))  # some formats load no others
    parts: dict[str, Rollouts] = {}
    originals: dict[str, str] = {}
    copies, samples = [], 0
    for table in _tables(logs, reading, report):
        # A copy would pass as independent evidence when runs are held out from the fit.
        if table.source.sha256 in originals:
            copies.append(table.note(f"left out as a copy of {originals[table.source.sha256]}."))
        else:
            originals[table.source.sha256] = table.label
            check_samples(samples := samples + table.frame.height, table.source.name)
            parts[table.label] = read_runs(table, table.reading or reading)
    if not parts:
        raise InputError("No log was given. Name a file, a folder or a glob.")
    ordered = with_plain_names([parts[label] for label in sorted(parts)], reading)
    _check_same_states(ordered)
    rollouts = Rollouts.join(ordered)
    rollouts = replace(rollouts, notes=(*rollouts.notes, *sorted(copies)))
    if reading.exclude:
        rollouts = without_runs(rollouts, reading.exclude)
    final = [new for name in rollouts.states for new in (name, *[""] * (name in (reading.derive or ())))]
    near = (
        dict(zip(final, reading.angles_near, strict=True)) if len(reading.angles_near) == len(final) else {}
    )
    for name in reading.angles or ():
        rollouts = unwrap(rollouts, name, near.get(name), with_unit(name, list(parts.values())))
    rollouts = tame(rollouts) if reading.period is None else at_instants(rollouts, reading.period)
    if reading.derive:
        report("Differentiating", None)
        for name in reading.derive:
            rollouts = add_derivative(rollouts, name, ordered[0].states)
    return rollouts


def log_items(logs: Logs) -> list[Any]:
    if logs is None:
        return []
    return list(logs) if isinstance(logs, list | tuple | set | Iterator) else [logs]


def _tables(logs: Logs, reading: Reading, report: Progress) -> Iterator[Table]:
    items = log_items(logs)
    named = {p for item in items if isinstance(item, str | os.PathLike) for p in find_files(item)}
    paths = sorted(without_parts(named))
    for done, path in enumerate(paths):
        report("Reading logs", done / len(paths))
        yield read_file(path, reading)
    yield from (read_data(item, reading) for item in items if not isinstance(item, str | os.PathLike))


def _check_same_states(parts: list[Rollouts]) -> None:
    first = parts[0]
    for part in parts:
        if part.states != first.states:
            raise InputError(
                f"{part.sources[0].name} has the states {listed(part.states)}, but {first.sources[0].name} "
                f"has {listed(first.states)}. Choose the states and their order with --states."
            )
