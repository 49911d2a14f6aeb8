"""What a screen is asked, checked, and the defaults that need no run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trajcert.adapters.simulators.matching import box_of
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.limits import MOST_SAMPLES
from trajcert.core.settings import Settings
from trajcert.core.validation import count, number, positive
from trajcert.screening.confidence import runs_to_show

# A run is watched this many times as long as it may take to settle, to see that it stays.
WATCH = 1.5

_SHARE, _CONFIDENCE = 0.99, 0.99  # what the default number of runs shows, if all settle
_SEARCH_RUNS = 200
_BAND_SHARE = 0.05  # of the box's half-width
_SAMPLES = 300  # of a run, where no sample time is given
_MOST_MAP_SAMPLES = 3000  # a map is judged at every step, up to this many
_MOST_RUNS = 100_000


@dataclass(frozen=True, eq=False)
class Question:
    """A value that is None is left to the pilot runs."""

    states: tuple[str, ...]
    center: Array
    half_width: Array
    rest: Array | None
    band: Array  # inf for a state that is not judged
    within: float | None
    duration: float | None
    dt: float | None
    step: float | None  # the period of a map, which has no state in between
    runs: int
    search_runs: int
    confidence: float
    seed: int

    def starts(self, stream: int, runs: int) -> Array:
        """Independent and uniform in the box. More runs of a stream begin with the same ones."""
        unit = np.random.default_rng([self.seed, stream]).uniform(-1, 1, (runs, len(self.states)))
        return np.asarray(self.center + self.half_width * unit)

    def sampling(self, duration: float) -> tuple[float, float]:
        """`duration`, lengthened to end on a sample, and the time between samples."""
        dt = self.dt or duration / _SAMPLES
        if self.dt is None and self.step is not None:
            dt = self.step * math.ceil(duration / self.step / _MOST_MAP_SAMPLES)
        return float(f"{dt * math.ceil(duration / dt * (1 - 1e-12)):.15g}"), dt

    def check_size(self, duration: float, dt: float) -> None:
        if (samples := (self.runs + self.search_runs) * duration / dt) > MOST_SAMPLES:
            raise InputError(
                f"These runs would have {samples:,.0f} samples, and the limit is {MOST_SAMPLES:,}. "
                "Give a larger --dt, or fewer --runs."
            )


def pose(
    states: tuple[str, ...], settings: Settings, options: Mapping[str, Any], step: float | None
) -> Question:
    center, half_width = box_of(settings)
    band = np.where(half_width > 0, _BAND_SHARE * half_width, np.inf)
    band[: len(settings.band or ())] = settings.band or ()
    confidence = _confidence(options.get("confidence"))
    runs, search_runs = options.get("runs"), options.get("search_runs")
    within, duration = _times(settings.within, options.get("duration"))
    return Question(
        states=states,
        center=center,
        half_width=half_width,
        rest=None if settings.equilibrium is None else np.array(settings.equilibrium),
        band=band,
        within=within,
        duration=duration,
        dt=settings.sample_time,
        step=step,
        runs=runs_to_show(_SHARE, confidence) if runs is None else _runs("--runs", runs),
        search_runs=_SEARCH_RUNS
        if search_runs is None
        else search_runs and _runs("--search-runs", search_runs),
        confidence=confidence,
        seed=settings.seed,
    )


def _runs(flag: str, value: Any) -> int:
    if (runs := count(flag, value)) > _MOST_RUNS:
        raise InputError(f"{flag} is {runs:,}, and the limit is {_MOST_RUNS:,}. Ask for fewer.")
    return runs


def _confidence(value: Any) -> float:
    confidence = _CONFIDENCE if value is None else number("--confidence", value)
    if not 0.5 <= confidence < 1:
        raise InputError(f"--confidence is {confidence:g}. Give a share from 0.5 to below 1, such as 0.99.")
    return confidence


def _times(within: float | None, duration: Any) -> tuple[float | None, float | None]:
    if duration is None:
        return within, within and WATCH * within
    duration = positive("--duration", duration)
    if within is not None and within >= duration:
        raise InputError(
            f"--within {within:g} leaves no time to see that a run stays in the band, since --duration is "
            f"{duration:g}. Give a longer --duration, or leave it out."
        )
    return within or duration / WATCH, duration
