"""What every format's adapter returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import PurePath

import polars as pl

from trajcert.errors import InputError
from trajcert.rollouts import Source


@dataclass(frozen=True, eq=False)
class Table:
    """One log, a row per sample, with its columns as they were stored."""

    frame: pl.DataFrame
    source: Source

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
