"""The subcommands, and how their errors reach the user."""

import atexit
import gc
import io
import sys

import typer

import trajcert
from trajcert.commands.batch import batch
from trajcert.commands.certify import certify, roa
from trajcert.commands.check import check
from trajcert.commands.estimate import estimate
from trajcert.commands.inspect import inspect
from trajcert.commands.screen import screen
from trajcert.commands.simulate import simulate
from trajcert.core.errors import TrajcertError
from trajcert.core.text import printable

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (certify, roa, screen, inspect, estimate, simulate, check, batch):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"trajcert {trajcert.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _version: bool = typer.Option(False, "--version", callback=_print_version, help="Show the version."),
) -> None:
    """Certify from logged runs that a dynamical system settles, and how fast."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a state's name may not fit the terminal's encoding
    if arguments is None:
        # The libraries make a million objects that stay. Sweeping them, also at exit, would take seconds.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="trajcert")
    except TrajcertError as error:
        typer.echo("\n".join(map(printable, f"Error: {error}".split("\n"))), err=True)
        sys.exit(BAD_INPUT)
