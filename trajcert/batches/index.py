"""index.html: a sortable table of a batch's jobs, and plots of its sweeps, in one file."""

from __future__ import annotations

import math
from collections.abc import Callable
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined

from trajcert.batches import plots
from trajcert.batches.overview import headline
from trajcert.core.job import Done, Job, Result, is_number, outcome, reason_text, swept_keys, value_text
from trajcert.core.text import at_least, at_most, printable
from trajcert.core.version import version

_MEASURES = ("rate, 1/s", "overshoot", "precision", "coverage", "runs", "seconds")


class Cell(NamedTuple):
    text: str
    number: float | None = None  # to sort by, in place of the text


def index_page(title: str, done: Done) -> str:
    source = (files(__package__) / "index.html").read_text(encoding="utf-8")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    keys = swept_keys(done)
    return environment.from_string(source).render(
        title=title,
        headline=headline(outcome(*pair) for pair in done),
        version=version(),
        columns=[*(printable(key.removeprefix("parameters.")) for key in keys), *_MEASURES],
        rows=[_row(job, result, keys) for job, result in done],
        plots=plots.sweep_plots(done),
        frame={"left": plots.LEFT, "right": plots.RIGHT, "top": plots.TOP, "bottom": plots.BOTTOM},
    )


def _row(job: Job, result: Result, keys: list[str]) -> dict[str, Any]:
    runs = None if result.logged is None else result.logged + (result.simulated or 0)
    return {
        "name": job.name,
        "report": result.verdict and f"{job.folder}/report.html",
        "outcome": outcome(job, result),
        "verdict": result.verdict or "",
        "expected": " or ".join(job.expect),
        "reason": reason_text(result),
        "cells": [
            *(_swept(job.swept.get(key)) for key in keys),
            _figure(result.alpha, at_least),
            _figure(result.overshoot, at_most),
            _figure(result.precision, at_most),
            _figure(result.coverage, lambda share: f"{math.floor(1000 * share + 1e-9) / 10:g}%"),
            _figure(runs, "{:,}".format),
            _figure(result.seconds, "{:.1f}".format),
        ],
    }


def _swept(value: Any) -> Cell:
    return Cell("" if value is None else printable(value_text(value)), value if is_number(value) else None)


def _figure(value: float | None, shown: Callable[[float], str]) -> Cell:
    return Cell("") if value is None else Cell(shown(value), value)
