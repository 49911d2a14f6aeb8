"""`trajcert.screen`."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from numpy.typing import ArrayLike

from trajcert.adapters.documents import plain, to_json
from trajcert.adapters.folder import prepare_folder, replace_files
from trajcert.adapters.logs import check_reading
from trajcert.adapters.result_names import SCREEN_FILES, SCREENED
from trajcert.adapters.simulators.choice import check_choice
from trajcert.adapters.simulators.matching import name_states, start_backend, with_equilibrium
from trajcert.adapters.simulators.model import open_model
from trajcert.core.errors import InputError
from trajcert.core.options import SimulateOptions
from trajcert.core.progress import Clock, Progress, silent
from trajcert.core.settings import Settings, check_settings, setting_options
from trajcert.core.validation import check_keywords
from trajcert.core.version import version
from trajcert.screening.campaign import conduct
from trajcert.screening.page import screen_html
from trajcert.screening.question import pose
from trajcert.screening.result import Screening, result_of


class ScreenOptions(SimulateOptions, total=False):
    """The flags of `trajcert screen`."""

    band: ArrayLike | None
    within: float | None
    confidence: float | None
    search_runs: int | None
    time_limit: float | None


def screen(
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[ScreenOptions],
) -> Screening:
    """Run a simulator from random starts in a box, bound the share that settle, and search for the worst.

    `options` are the flags of `trajcert screen`. The results and the runs go to the folder `out`, if one is
    given, and the same call resumes from them. Every outcome is returned; only unusable input raises.
    """
    check_keywords("screen", options, ScreenOptions)
    clock = Clock(Settings.time_limit, progress)
    reading, choice = check_reading(dict(options)), check_choice(options)
    if (model := open_model(choice, reading)) is None:
        raise InputError("screen has nothing to run. Give --system or --simulator.")
    states = name_states(model, reading.states, options)
    given = setting_options(with_equilibrium(model, options)) | {"sample_time": reading.dt}
    settings = check_settings("screen", states, given)
    is_map = model.equations is None or model.equations.is_map
    question = pose(states, settings, options, settings.period if is_map else None)
    backend, folder = start_backend(model, states, settings, None), None if out is None else Path(out)
    if folder is not None:
        prepare_folder(folder, SCREEN_FILES)
    saved = None if folder is None else folder / SCREENED
    result = result_of(
        conduct(question, backend, saved, replace(clock, limit=settings.time_limit)),
        simulator=model.label,
        inputs=tuple({"path": source.name, "sha256": source.sha256} for source in model.sources),
        settings=plain(
            choice.record()
            | {"seed": settings.seed, "period": settings.period, "unnamed_states": model.unnamed_states}
        ),
        version=version(),
    )
    if folder is not None:
        progress("Writing the report", None)
        _save(result, folder)
    return result


def _save(result: Screening, folder: Path) -> None:
    document, page, table, worst = SCREEN_FILES
    replace_files(
        folder,
        {
            document: lambda file: file.write(to_json(result.document()).encode()),
            page: lambda file: file.write(screen_html(result).encode()),
            table: result.table.write_parquet,
            worst: result.worst_run.write_parquet,
        },
    )
