"""What every format's adapter returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath

import polars as pl

from trajcert.adapters.logs.reading import Reading
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source


@dataclass(frozen=True, eq=False)
class Table:
    """One log, a row per sample, with its columns as they were stored."""

    frame: pl.DataFrame
    source: Source
    notes: tuple[str, ...] = ()  # what the adapter guessed or left out
    # Per column, a bound for each row on the error that the adapter added, such as by aligning signals.
    errors: Mapping[str, Array] = field(default_factory=dict)
    first_row: int = 1  # the number that the user sees beside the first row
    # The flags in terms of `frame`, where the adapter has resolved some, such as a vector named in --states.
    reading: Reading | None = None
    units: Mapping[str, str] = field(default_factory=dict)  # those that the file states apart from the names

    @property
    def label(self) -> str:
        """Tells apart files of the same name, and does not change when they move or others are added."""
        return f"{self.short_name}@{self.source.sha256[:12]}"

    @property
    def short_name(self) -> str:
        return PurePath(self.source.name).name

    def error(self, message: str) -> InputError:
        return InputError(f"{self.source.name}: {message}")

    def note(self, message: str) -> str:
        return f"{self.short_name}: {message}"
