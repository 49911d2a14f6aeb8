"""`trajcert inspect`."""

from typing import Any

import typer

import trajcert
from trajcert.commands.flags import READING, Json, LogNames, Quiet, with_flags
from trajcert.commands.terminal import progress_bar, show
from trajcert.commands.values import api_options
from trajcert.report.logs import logs_summary


@with_flags(READING)
def inspect(logs: LogNames, as_json: Json = False, quiet: Quiet = False, **flags: Any) -> None:
    """Show how the logs are read: runs, states, sample time, and what was guessed or dropped."""
    from trajcert.adapters.documents import to_json

    with progress_bar(quiet) as progress:
        found = trajcert.inspect(logs, progress=progress, **api_options(flags))
    if as_json:
        typer.echo(to_json(found))
    elif not quiet:
        show(logs_summary(found))
