"""`trajcert simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import trajcert
from trajcert.commands.flags import SIMULATOR, STARTS, Json, Quiet, with_flags
from trajcert.commands.terminal import on_interrupt, progress_bar
from trajcert.commands.values import api_options
from trajcert.core.text import counted, printable

Requests = Annotated[
    Path | None, typer.Argument(metavar="REQUESTS", help="A request file, in Parquet or CSV.")
]
NewLog = Annotated[Path, typer.Option(metavar="FILE", help="The log to write. It must not exist yet.")]


@with_flags(SIMULATOR, STARTS)
def simulate(
    requests: Requests = None,
    out: NewLog = Path("simulated.parquet"),
    as_json: Json = False,
    quiet: Quiet = False,
    **flags: Any,
) -> None:
    """Make the runs of a request file, or runs from random starts, and write them as a log."""
    from trajcert.adapters.documents import to_json

    with on_interrupt(f"Any finished runs are in {out}."), progress_bar(quiet) as progress:
        log = trajcert.simulate(requests, out=out, progress=progress, **api_options(flags))
    runs = log["rollout"].n_unique()
    if as_json:
        typer.echo(
            to_json({"path": str(out), "runs": runs, "samples": log.height, "states": log.columns[2:]})
        )
    elif not quiet:
        typer.echo(printable(f"Wrote {counted(runs, 'run')} with {counted(log.height, 'sample')} to {out}."))
