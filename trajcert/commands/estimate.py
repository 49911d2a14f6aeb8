"""`trajcert estimate`."""

from typing import Any

import typer

import trajcert
from trajcert.adapters.result_names import BOUNDS
from trajcert.commands.flags import DEFAULT_OUT, READING, REGION, Json, LogNames, Out, Quiet, with_flags
from trajcert.commands.terminal import EXIT_STATUS, progress_bar, show
from trajcert.commands.values import api_options


@with_flags(REGION, READING)
def estimate(
    logs: LogNames, out: Out = DEFAULT_OUT, as_json: Json = False, quiet: Quiet = False, **flags: Any
) -> None:
    """Bound the local Lipschitz constant and logarithmic norm over the box.

    Exit status: 0 done, 2 bad input, 5 the logs cannot be trusted.
    """
    from trajcert.adapters.documents import bounds_document, to_json
    from trajcert.report.summary import bounds_summary

    with progress_bar(quiet) as progress:
        bounds = trajcert.estimate(logs, out=out, progress=progress, **api_options(flags))
    if as_json:
        typer.echo(to_json(bounds_document(bounds)))
    elif not quiet:
        show(bounds_summary(bounds, [out / BOUNDS]))
    if bounds.warning:
        raise typer.Exit(EXIT_STATUS["inconclusive"])
