"""Logged runs, stored end to end in flat arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from trajcert.core.arrays import Array


@dataclass(frozen=True)
class Source:
    """Where runs came from: a file's absolute path, or a label for data in memory."""

    name: str
    sha256: str


class Stepped(NamedTuple):
    """The held level of a step test. The signal should follow a setpoint; an input only drives it."""

    column: str
    kind: Literal["setpoint", "input"]
    values: Array  # (samples,), constant between steps


@dataclass(frozen=True)
class Rollouts:
    """Runs of one system. Run k holds the rows `offsets[k]:offsets[k + 1]`, at least two of them."""

    states: tuple[str, ...]
    t: Array  # (samples,) seconds, strictly increasing within a run
    x: Array  # (samples, states) finite float64
    offsets: Array  # (runs + 1,) int64
    names: tuple[str, ...]  # one per run, unique: its file and its id
    # (samples, states) known bound on the error that reading added, such as that of a derivative.
    # Unlike sensor noise it cannot be seen in the samples, and it does not average out.
    error: Array | None = None
    sources: tuple[Source, ...] = ()
    notes: tuple[str, ...] = ()  # sentences: what the reader guessed, dropped or split
    units: Mapping[str, str] = field(default_factory=dict)  # of the columns whose logs state one
    # (samples,) per column that is no state and rarely changes, so that it may be a held level.
    steady_columns: Mapping[str, Array] = field(default_factory=dict)
    stepped: Stepped | None = None  # set for a step test, whose only state is then the signal

    def __len__(self) -> int:
        return len(self.names)

    @property
    def run_of_sample(self) -> Array:
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @property
    def durations(self) -> Array:
        return self.t[self.offsets[1:] - 1] - self.t[self.offsets[:-1]]

    @property
    def dt(self) -> float:
        """The median time between samples of a run."""
        return float(np.median(np.delete(np.diff(self.t), self.offsets[1:-1] - 1)))

    @staticmethod
    def join(parts: Sequence[Rollouts]) -> Rollouts:
        """All runs of `parts`, which must have the same states."""
        if len(parts) == 1:
            return parts[0]
        lengths = np.concatenate([np.diff(part.offsets) for part in parts])
        error = None
        if any(part.error is not None for part in parts):
            error = np.concatenate([np.zeros_like(p.x) if p.error is None else p.error for p in parts])
        return Rollouts(
            states=parts[0].states,
            t=np.concatenate([part.t for part in parts]),
            x=np.concatenate([part.x for part in parts]),
            offsets=np.r_[0, np.cumsum(lengths)],
            names=tuple(name for part in parts for name in part.names),
            error=error,
            sources=tuple(source for part in parts for source in part.sources),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            units={name: unit for part in parts for name, unit in part.units.items()},
            steady_columns={
                name: np.concatenate([part.steady_columns[name] for part in parts])
                for name in parts[0].steady_columns
                if all(name in part.steady_columns for part in parts)
            },
        )
