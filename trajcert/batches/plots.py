"""Rate against a swept value, laid out in the coordinates of an SVG."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from trajcert.core.job import Done, Job, assignments, is_number
from trajcert.core.text import at_least, printable

LEFT, RIGHT, TOP, BOTTOM = 58, 500, 14, 250

_INSET = 14
_DIGIT = 7  # the width of one, in a label
_LOGARITHMIC = 100  # the ratio of the largest value to the least from which the axis is


class Point(NamedTuple):
    x: float
    y: float
    certified: bool
    rated: bool
    label: str


class Series(NamedTuple):
    label: str
    points: list[Point]

    @property
    def path(self) -> str:
        """Joins certified neighbours only: any other rate holds for just a part of the box."""
        before = [False, *(point.certified for point in self.points)]
        pairs = zip(self.points, before, strict=False)
        return " ".join(f"{'L' if joined else 'M'}{p.x},{p.y}" for p, joined in pairs if p.certified)


@dataclass(frozen=True)
class Plot:
    group: str
    key: str
    logarithmic: bool
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    series: list[Series]


def sweep_plots(done: Done) -> list[Plot]:
    """One per [[job]] and key whose swept values are numbers."""
    groups: dict[str, Done] = defaultdict(list)
    for job, result in done:
        groups[job.group].append((job, result))
    return [
        _plot(key, members)
        for members in groups.values()
        for key in members[0][0].swept
        if all(is_number(job.swept[key]) for job, _ in members)
        and len({float(job.swept[key]) for job, _ in members}) > 1
    ]


def _plot(key: str, members: Done) -> Plot:
    values = sorted({float(job.swept[key]) for job, _ in members})
    logarithmic = values[0] > 0 and values[-1] >= _LOGARITHMIC * values[0]
    x_of = _scale(values[0], values[-1], LEFT + _INSET, RIGHT - _INSET, math.log if logarithmic else float)
    rates = _round_steps(max(result.alpha or 0 for _, result in members) or 1)
    y_of = _scale(0, rates[-1], BOTTOM, TOP, float)
    series: dict[str, list[Point]] = defaultdict(list)
    for job, result in sorted(members, key=lambda member: member[0].swept[key]):
        rate = "no rate" if result.alpha is None else f"rate {at_least(result.alpha)}"
        label = f"{job.name}: {result.verdict or 'error'}, {rate}"
        place = x_of(job.swept[key]), y_of(result.alpha or 0)
        series[_rest(job, key)].append(
            Point(*place, result.verdict == "certified", result.alpha is not None, label)
        )
    return Plot(
        members[0][0].group,
        printable(key.removeprefix("parameters.")),
        logarithmic,
        _apart([(x_of(value), f"{value:g}") for value in values]),
        [(y_of(rate), f"{rate:g}") for rate in rates],
        [Series(*item) for item in series.items()],
    )


def _rest(job: Job, key: str) -> str:
    others = {name: value for name, value in job.swept.items() if name != key}
    return printable(" ".join([*filter(None, [job.match]), *assignments(others)]))


def _scale(
    low: float, high: float, first: float, last: float, warp: Callable[[float], float]
) -> Callable[[float], float]:
    return lambda value: round(
        first + (last - first) * (warp(value) - warp(low)) / (warp(high) - warp(low)), 1
    )


def _round_steps(highest: float) -> list[float]:
    """From 0 to at least `highest`."""
    unit = 10.0 ** math.floor(math.log10(highest / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if 5 * unit * factor >= highest or factor == 10)
    return [step * k for k in range(math.ceil(highest / step) + 1)]


def _apart(ticks: list[tuple[float, str]]) -> list[tuple[float, str]]:
    kept = ticks[:1]
    for tick in ticks[1:]:
        if tick[0] - kept[-1][0] >= _DIGIT * (len(tick[1]) + len(kept[-1][1]) + 4) / 2:
            kept.append(tick)
    return kept
