"""`trajcert check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import trajcert
from trajcert.commands.flags import READING, Flag, Json, Quiet, with_flags
from trajcert.commands.terminal import progress_bar, show
from trajcert.commands.values import api_options
from trajcert.core.text import Summary

FAILED = 4

_INPUTS = {
    "The certificate's inputs": [
        Flag("inputs", "PATH", "A file or folder to which inputs have moved. Repeatable.", None, list[str]),
        Flag("simulator", "SPEC", "A simulator on which to attack the claim, and to repeat its runs."),
    ]
}


@with_flags(_INPUTS, READING)
def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of certify or roa.")],
    logs: Annotated[
        list[str] | None, typer.Argument(metavar="[LOG]...", help="New logs to test the claim on.")
    ] = None,
    as_json: Json = False,
    quiet: Quiet = False,
    **flags: Any,
) -> None:
    """Audit a certificate without searching, and test its claim on new logs.

    Exit status: 0 passed, 2 bad input, 4 failed.
    """
    from trajcert.adapters.documents import to_json

    with progress_bar(quiet) as progress:
        audit = trajcert.check(folder, logs, progress=progress, **api_options(flags))
    if as_json:
        typer.echo(to_json({"passed": audit.passed} | vars(audit)))
    elif not quiet:
        headline = (
            f"PASSED: the certificate, with the verdict {audit.verdict}, holds under its stated assumptions"
        )
        headline = headline if audit.passed else "FAILED: do not rely on this certificate"
        show(Summary(headline, {"Faults": audit.faults, "Confirmed": audit.confirmed}))
    raise typer.Exit(0 if audit.passed else FAILED)
