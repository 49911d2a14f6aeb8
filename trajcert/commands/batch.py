"""`trajcert batch`."""

from pathlib import Path
from typing import Annotated

import typer

import trajcert
from trajcert.commands.flags import DEFAULT_OUT, Json, Out, Quiet
from trajcert.commands.terminal import on_interrupt, progress_bar, show

_NOT_ALL_PASSED = 1

JobFile = Annotated[Path, typer.Argument(metavar="JOBS.toml", help="The job file.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local worker processes.", show_default="one per core")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the jobs on this Dask cluster instead.")
]


def batch(
    jobs: JobFile,
    out: Out = DEFAULT_OUT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Run the jobs of a file, and write one report on them. Jobs that are up to date are not run again.

    Exit status: 0 every job has the verdict that it expects, 1 not every job, 2 bad input, 130 interrupted.
    """
    from trajcert.adapters.documents import to_json
    from trajcert.batches.overview import batch_summary

    advice = f"Finished jobs are saved in {out}; the same command runs the others."
    with on_interrupt(advice), progress_bar(quiet) as progress:
        table = trajcert.batch(jobs, out=out, workers=workers, scheduler=scheduler, progress=progress)
    if as_json:
        typer.echo(to_json({"jobs": table.to_dicts()}))
    elif not quiet:
        show(batch_summary(table, out))
    if (table["outcome"] != "passed").any():
        raise typer.Exit(_NOT_ALL_PASSED)
