"""Runs by their starts, for a caller to whom a run that fails counts as much as one that does not."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from trajcert.adapters.folder import write_file
from trajcert.adapters.simulators.archive import parquet_bytes, usable
from trajcert.adapters.simulators.backend import Backend, Run
from trajcert.adapters.simulators.identity import digest
from trajcert.adapters.simulators.pacing import Pacer
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.text import describe

# By how much a log's first sample may miss its start, in half-widths of the box: room for sensor noise.
_MISS = 0.05
# A simulator with samples of its own may stop one of them early, if that is at most this share of the run.
_EARLY = 0.02
# Of one call, which bounds the memory and the cost of matching runs to starts.
_MOST_RUNS, _MOST_NUMBERS = 2048, 2**24

Take = Callable[[int, Run], None]  # a row of the starts, and its run


def is_whole(run: Run, duration: float) -> bool:
    if len(run.t) < 2:
        return False
    return bool(run.t[-1] + min(1.001 * (run.t[-1] - run.t[-2]), _EARLY * duration) >= duration)


class Ledger:
    """Makes runs of one length, and saves them below `root` so that none is made twice.

    A run that the simulator cuts short is handed on as far as it was valid. One that the deadline cuts short
    is no run at all.
    """

    def __init__(
        self,
        backend: Backend,
        states: tuple[str, ...],
        half_width: Array,
        times: tuple[float, float],
        root: Path | None,
    ) -> None:
        """`times` are the duration of a run and the time between its samples."""
        self._backend, self._states, (self._duration, self._dt) = backend, states, times
        self._scale = np.where(half_width > 0, half_width, np.inf)
        self._pacer, self._folder = Pacer(backend.batch), None
        if root is not None and backend.identity is not None:
            self._folder = root / digest(backend.identity, states, times)[:16]
        self._files = [] if self._folder is None else sorted(self._folder.glob("[0-9]" * 6 + ".parquet"))
        self._saved = {
            np.array(start).tobytes(): (path, row)
            for path in self._files
            for row, start in enumerate(_read(path, ["start"])["start"].to_list())
        }

    def make(self, starts: Array, deadline: float, take: Take) -> None:
        """Hand on a run for each of the distinct `starts`, in any order, until `deadline`."""
        missing = self._recall(starts, take)
        numbers = len(self._states) * (1 + int(self._duration / self._dt))
        most = max(1, min(_MOST_RUNS, _MOST_NUMBERS // numbers))
        for batch in self._pacer.batches(len(missing), deadline):
            for first in range(batch.start, batch.stop, most):
                self._call(starts, missing[first : min(first + most, batch.stop)], deadline, take)

    def _recall(self, starts: Array, take: Take) -> list[int]:
        """Hands on the saved runs, and returns the rows that have none."""
        missing: list[int] = []
        by_file: dict[Path, list[tuple[int, int]]] = {}
        for row, start in enumerate(starts):
            if (place := self._saved.get(start.tobytes())) is None:
                missing.append(row)
            else:
                by_file.setdefault(place[0], []).append((row, place[1]))
        for path, pairs in by_file.items():
            t, x = _read(path, ["t", "x"])
            for row, at in pairs:
                take(row, Run(t[at].to_numpy(), x[at].to_numpy().reshape(-1, len(self._states))))
        return missing

    def _call(self, starts: Array, rows: list[int], deadline: float, take: Take) -> None:
        waiting, short = list(rows), {}

        def hand_on(found: dict[int, Run]) -> None:
            self._save(starts[list(found)], list(found.values()))
            for row, run in found.items():
                take(row, run)

        def keep(runs: list[Run]) -> None:
            found = self._match(starts, waiting, usable(runs))
            waiting[:] = [row for row in waiting if row not in found]
            short.update({row: run for row, run in found.items() if not is_whole(run, self._duration)})
            hand_on({row: run for row, run in found.items() if row not in short})

        self._backend.run(starts[rows], np.full(len(rows), self._duration), self._dt, deadline, keep)
        if time.monotonic() < deadline:
            hand_on(short)
            for row in waiting:  # not saved, since the fault may lie with the simulator's set-up
                take(row, Run(np.zeros(1), starts[row : row + 1]))

    def _match(self, starts: Array, waiting: list[int], runs: list[Run]) -> dict[int, Run]:
        """A simulator may leave out runs or reorder them, so each is known by its first sample."""
        if not runs:
            return {}
        if len(runs) > len(waiting):
            raise InputError(
                f"{self._backend.label} returned more runs than were asked for. Log one run for each request."
            )
        first, asked = np.array([run.x[0] for run in runs]) / self._scale, starts[waiting] / self._scale
        _, places = linear_sum_assignment(cdist(first, asked, "sqeuclidean"))
        miss = np.abs(first - asked[places]).max(axis=1)
        if not miss.max() <= _MISS:
            worst = int(miss.argmax())
            raise InputError(
                f"{self._backend.label} returned a run that begins at "
                f"{describe(self._states, runs[worst].x[0])}, where no start was asked for. Begin each run "
                "at its start, and log that as its first sample."
            )
        return {waiting[place]: run for place, run in zip(places, runs, strict=True)}

    def _save(self, starts: Array, runs: list[Run]) -> None:
        if self._folder is None or not runs:
            return
        path = self._folder / f"{1 + int(self._files[-1].stem) if self._files else 1:06}.parquet"
        columns = {"start": list(starts), "t": [run.t for run in runs], "x": [run.x.ravel() for run in runs]}
        table = pl.DataFrame(
            {name: [pl.Series(row, dtype=pl.Float64) for row in rows] for name, rows in columns.items()}
        )
        write_file(path, parquet_bytes(table))
        self._files.append(path)
        self._saved |= {start.tobytes(): (path, row) for row, start in enumerate(starts)}


def _read(path: Path, columns: list[str]) -> pl.DataFrame:
    try:
        with path.open("rb") as file:
            return pl.read_parquet(file, columns=columns)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{path}: the saved runs cannot be read ({error}). Remove the file, and they are made again."
        ) from error
