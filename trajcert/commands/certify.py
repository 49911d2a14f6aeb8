"""`trajcert certify` and `trajcert roa`."""

from typing import Any

import typer

import trajcert
from trajcert.adapters.result_names import ROLLOUTS
from trajcert.commands.flags import (
    CLAIM,
    DEFAULT_OUT,
    READING,
    REGION,
    SIMULATOR,
    Command,
    Json,
    OptionalLogNames,
    Out,
    Quiet,
    with_flags,
)
from trajcert.commands.terminal import EXIT_STATUS, on_interrupt, progress_bar, show
from trajcert.commands.values import api_options

_FIRST = ("radius", "band", "within", "can_start", "states", "setpoint", "system")
_STATUSES = (
    "Exit status: 0 certified, 2 bad input, 3 needs more runs, 4 refuted, 5 inconclusive, 130 interrupted."
)


def _command(task: str, purpose: str) -> Command:
    @with_flags(READING, SIMULATOR, REGION, CLAIM, first=(*_FIRST, "alpha") if task == "roa" else _FIRST)
    def command(
        logs: OptionalLogNames = None,
        out: Out = DEFAULT_OUT,
        as_json: Json = False,
        quiet: Quiet = False,
        **flags: Any,
    ) -> None:
        from trajcert.adapters.documents import certificate_document, to_json
        from trajcert.adapters.store import result_files
        from trajcert.report.summary import certificate_summary

        advice = "No result was written."
        if flags["simulator"] or (flags["system"] and flags["bounds"] == "estimated"):
            advice = f"Finished runs are saved in {out / ROLLOUTS}; the same command resumes from them."
        with on_interrupt(advice), progress_bar(quiet) as progress:
            certificate = getattr(trajcert, task)(logs, out=out, progress=progress, **api_options(flags))
        if as_json:
            typer.echo(to_json(certificate_document(certificate)))
        elif not quiet:
            files = [out / name for name in result_files(certificate)]
            show(certificate_summary(certificate, files))
        raise typer.Exit(EXIT_STATUS[certificate.verdict])

    command.__name__, command.__doc__ = task, f"{purpose}\n\n{_STATUSES}"
    return command


certify = _command(
    "certify", "Certify from which starts a system settles, and how soon. Give a log, and no flags, to begin."
)
roa = _command("roa", "Certify as many starts as possible at the decay rate --alpha: a region of attraction.")
