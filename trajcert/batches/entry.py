"""`trajcert.batch`: run the jobs of a file, and write one report on them."""

from __future__ import annotations

import os
from contextlib import closing
from functools import partial
from pathlib import Path

import polars as pl

from trajcert.adapters.folder import prepare_folder
from trajcert.adapters.jobs.layout import BATCH_FILES
from trajcert.adapters.jobs.reader import read_jobs
from trajcert.adapters.jobs.summary import save_summary, summary_table
from trajcert.adapters.workers import cluster, local
from trajcert.adapters.workers.origin import Lost, Origin
from trajcert.batches.index import index_page
from trajcert.batches.work import run_job
from trajcert.core.errors import InputError
from trajcert.core.job import JOBS, Result
from trajcert.core.progress import Progress, silent
from trajcert.core.text import printable
from trajcert.core.validation import count


def batch(
    jobs: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> pl.DataFrame:
    """Run the jobs of the TOML file `jobs`, and return the summary: a row per job, in the file's order.

    The results, the summary and index.html go to the folder `out`. Jobs that are up to date there are not run
    again. They run in `workers` local processes, one per core by default, or on the Dask cluster at the
    address `scheduler`.

    A job that breaks down is a row whose `outcome` is "error". A mistake in the file raises `InputError`.
    """
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, which --scheduler replaces. Give only one.")
    workers = None if workers is None else count("--workers", workers)
    path, folder = Path(jobs), Path(out).absolute()
    planned = read_jobs(path, folder)
    if scheduler is not None:
        cluster.check_reachable(scheduler)
    prepare_folder(folder, BATCH_FILES)
    prepare_folder(folder / JOBS, ())
    for name in BATCH_FILES:  # if this batch is cut short, the last one's success must not pass for its own
        (folder / name).unlink(missing_ok=True)

    work = partial(run_job, Origin.at(path.absolute().parent), folder)
    arriving = (
        local.spread(work, planned, workers)
        if scheduler is None
        else cluster.spread(work, planned, scheduler)
    )
    results: dict[int, Result] = {}
    progress("Running jobs", 0)
    with closing(arriving):
        for place, result in arriving:
            results[place] = Result(result.reason) if isinstance(result, Lost) else result
            progress("Running jobs", len(results) / len(planned))

    done = [(job, results[place]) for place, job in enumerate(planned)]
    title, table = printable(path.name), summary_table(done)
    save_summary(folder, title, done, table, index_page(title, done))
    return table
