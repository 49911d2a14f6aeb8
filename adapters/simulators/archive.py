"""Simulated runs as ordinary logs."""

from __future__ import annotations

import hashlib
import io
import uuid
from pathlib import Path

import numpy as np
import polars as pl

from trajcert.adapters.folder import write_file
from trajcert.adapters.logs import Reading
from trajcert.adapters.logs.files import read_file
from trajcert.adapters.logs.runs.cutting import read_runs
from trajcert.adapters.logs.table import Table
from trajcert.adapters.simulators.backend import Run
from trajcert.adapters.simulators.identity import digest
from trajcert.core.rollouts import Rollouts, Source

RUN, TIME = "rollout", "t"


def usable(runs: list[Run]) -> list[Run]:
    """Each run up to where it was last valid, if that leaves two samples."""
    lengths = (int(np.logical_and.accumulate(np.isfinite(run.x).all(axis=1)).sum()) for run in runs)
    return [Run(run.t[:n], run.x[:n]) for run, n in zip(runs, lengths, strict=True) if n > 1]


def log_of(runs: list[Run], states: tuple[str, ...], first_id: int = 0) -> pl.DataFrame:
    ids = np.repeat(first_id + np.arange(len(runs)), [len(run.t) for run in runs])
    columns = dict(zip(states, np.concatenate([run.x for run in runs]).T, strict=True))
    return pl.DataFrame({RUN: ids, TIME: np.concatenate([run.t for run in runs]), **columns})


def parquet_bytes(log: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    log.write_parquet(content)
    return content.getvalue()


def read_saved(table: Table, states: tuple[str, ...]) -> Rollouts:
    return read_runs(table, Reading(states, TIME, RUN, "s"))


class Archive:
    """The runs of one simulator: a file per batch, in a folder below `root` that its identity names."""

    def __init__(self, root: Path | None, identity: str | None, states: tuple[str, ...]) -> None:
        name = f"once-{uuid.uuid4().hex[:11]}" if identity is None else digest(identity, states)[:16]
        self._folder = None if root is None else root.resolve() / name
        self._states = states
        self._parts: list[Rollouts] = []
        self._files = 0
        if self._folder is not None:
            for path in sorted(self._folder.glob("[0-9]" * 6 + ".parquet")):
                self._read(read_file(path))
                self._files = int(path.stem)

    @property
    def rollouts(self) -> Rollouts | None:
        if len(self._parts) > 1:
            self._parts = [Rollouts.join(self._parts)]
        return self._parts[0] if self._parts else None

    def add(self, runs: list[Run]) -> None:
        if not (runs := usable(runs)):
            return
        # Ids go on counting, so that no file is a copy of another, which the reader would leave out.
        log = log_of(runs, self._states, sum(map(len, self._parts)))
        content = parquet_bytes(log)
        self._files += 1
        name = f"<simulated {self._files:06}>"
        if self._folder is not None:
            path = self._folder / f"{self._files:06}.parquet"
            write_file(path, content)
            name = str(path)
        self._read(Table(log, Source(name, hashlib.sha256(content).hexdigest())))

    def _read(self, table: Table) -> None:
        self._parts.append(read_saved(table, self._states))
