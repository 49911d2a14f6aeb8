"""Runs from an external program that reads a request file and writes a log."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from trajcert.adapters.logs import Reading
from trajcert.adapters.logs.columns.roles import choose_columns
from trajcert.adapters.logs.files import read_file
from trajcert.adapters.logs.runs.cutting import read_runs
from trajcert.adapters.logs.runs.wild import tame
from trajcert.adapters.logs.table import Table
from trajcert.adapters.simulators.backend import Backend, Keep, Run
from trajcert.adapters.simulators.identity import digest, file_digest
from trajcert.adapters.simulators.process import run_process
from trajcert.adapters.spreadsheet import to_csv
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source

_FILES = {"requests": "requests.parquet", "requests_csv": "requests.csv", "log": "log.parquet"}
_PLACEHOLDER = re.compile(r"\{([^{}\s]+)\}")
_SCRIPTS = (".m", ".slx", ".py", ".jl", ".R")  # which a command may name without their ending
_STDERR_BYTES, _STDERR_LINES = 4000, 20


class Command:
    """A command line, split as a shell would split it, but with nothing expanded."""

    def __init__(self, text: str, parameters: Mapping[str, float], timeout: float) -> None:
        self.label, self.timeout = f"The command {text!r}", timeout
        try:
            words = shlex.split(text.replace("\\", "\\\\") if os.name == "nt" else text)
        except ValueError as error:
            raise InputError(
                f"{self.label} cannot be split into words ({error}). Check its quotes."
            ) from error
        if not words or (program := shutil.which(words[0])) is None:
            raise InputError(
                f"{self.label} does not begin with a program that can be run. Give a name on the PATH or "
                "the path of an executable; there is no shell."
            )
        used = {name for word in words for name in _PLACEHOLDER.findall(word)}
        for name in parameters:
            if name not in used or name in _FILES:
                raise InputError(
                    f"--param {name!r} has no place in the command. Write {{{name}}} for its value."
                )
        self.sources = _sources(Path(program), words[1:])
        if not used & {"requests", "requests_csv"}:
            words.append("{requests}")
        if "log" not in used:
            words.append("{log}")
        self._words = words
        self._values = {name: repr(value).removesuffix(".0") for name, value in parameters.items()}
        self.identity = digest(words, parameters, [source.sha256 for source in self.sources])

    def words(self, folder: Path) -> list[str]:
        values = self._values | {key: str(folder / name) for key, name in _FILES.items()}
        return [_PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), word) for word in self._words]


def _sources(program: Path, arguments: list[str]) -> tuple[Source, ...]:
    """The program and every file that its arguments name."""
    names = []
    for word in arguments:
        pieces = re.findall(r"[\w./\\-]+", _PLACEHOLDER.sub(" ", word))
        names += [word, *(piece + ending for piece in pieces for ending in ("", *_SCRIPTS))]
    # os.path.isfile, unlike Path.is_file, takes an over-long word for no file.
    paths = [program, *(Path(name) for name in names if os.path.isfile(name))]  # noqa: PTH113
    return tuple(Source(str(path), file_digest(path)) for path in dict.fromkeys(p.resolve() for p in paths))


class CommandBackend(Backend):
    def __init__(self, command: Command, states: tuple[str, ...], reading: Reading) -> None:
        self._command, self._states = command, states
        self._reading = replace(reading, states=states, dt=None, derive=None)
        self.label, self.identity = command.label, digest(command.identity, self._reading)

    def run(self, starts: Array, durations: Array, dt: float, deadline: float, keep: Keep) -> None:
        requests = pl.DataFrame(dict(zip(self._states, starts.T, strict=True)))
        requests = requests.with_columns(duration=durations, sample_time=pl.lit(float(dt)))
        with tempfile.TemporaryDirectory(prefix="trajcert-") as name:
            folder = Path(name)
            requests.write_parquet(folder / _FILES["requests"])
            (folder / _FILES["requests_csv"]).write_bytes(to_csv(requests))
            succeeded = False
            try:
                succeeded = self._execute(folder, deadline)
            finally:
                if not succeeded:
                    with suppress(InputError):  # it may have logged some runs before it stopped
                        keep(self._read(folder))
            if succeeded:
                try:
                    runs = self._read(folder)
                except InputError as error:
                    raise self._failure(folder, f"left no usable log at {{log}}: {error}") from error
                keep(runs)

    def _execute(self, folder: Path, deadline: float) -> bool:
        """False if the caller's time ran out, which is no fault of the command."""
        left, timeout = deadline - time.monotonic(), self._command.timeout
        try:
            with (folder / "stderr").open("wb") as stderr:
                status = run_process(self._command.words(folder), stderr, max(0, min(left, timeout)))
        except OSError as error:
            raise InputError(
                f"{self.label} cannot be started ({error.strerror}). Name the script's interpreter first."
            ) from error
        if status is None and timeout < left:
            raise self._failure(
                folder, f"was stopped after {timeout:g} s. Raise --simulator-timeout if it needs longer."
            )
        if status:
            raise self._failure(folder, f"exited with status {status}. Correct it, then repeat this command.")
        return status == 0

    def _read(self, folder: Path) -> list[Run]:
        table = read_file(folder / _FILES["log"])
        if table.frame.is_empty() or not self._has_two_valid_rows(table):
            return []
        log = tame(read_runs(table, self._reading))
        # The reader splits a run at a hole, and ends the later pieces' names in /2, /3 and so on.
        spans = zip(log.names, log.offsets[:-1], log.offsets[1:], strict=True)
        return [
            Run(log.t[a:b] - log.t[a], log.x[a:b]) for name, a, b in spans if not re.search(r"/\d+$", name)
        ]

    def _has_two_valid_rows(self, table: Table) -> bool:
        """A batch may be a single run that failed at once. In a log of its own, that would be an error."""
        states = choose_columns(table, self._reading).states
        valid = np.isfinite(table.frame.select(states).cast(pl.Float64).to_numpy()).all(axis=1)
        return bool((valid[1:] & valid[:-1]).any())

    def _failure(self, folder: Path, what: str) -> InputError:
        with (folder / "stderr").open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _STDERR_BYTES))
            lines = file.read().decode(errors="replace").strip().splitlines()[-_STDERR_LINES:]
        shown = "".join(f"\n    {line}" for line in lines)
        return InputError(f"{self.label} {what}" + (f" The end of its stderr:{shown}" if lines else ""))
