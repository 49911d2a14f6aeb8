"""What a subcommand shows while it works and when it is done."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from trajcert.core.progress import Progress, silent
from trajcert.core.text import Summary, printable

EXIT_STATUS = {"certified": 0, "needs_rollouts": 3, "refuted": 4, "inconclusive": 5}

INTERRUPTED = 130

_WIDEST = 100


@contextmanager
def on_interrupt(advice: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {printable(advice)}", err=True)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    """A bar on stderr, if that is a terminal, which vanishes when the work ends."""
    if quiet or not sys.stderr.isatty():
        yield silent
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:

        def report(stage: str, share: float | None) -> None:
            total = None if share is None else 1
            # rich cannot turn a bar back into one of unknown length, so each stage gets its own.
            if [(task.description, task.total) for task in bar.tasks] != [(stage, total)]:
                for task_id in bar.task_ids:
                    bar.remove_task(task_id)
                bar.add_task(stage, total=total)
            bar.update(bar.task_ids[0], completed=share)

        yield report


def show(summary: Summary) -> None:
    """Plain text, so that nothing in a user's names is taken for markup."""
    headline, _, body = summary.render(min(_WIDEST, shutil.get_terminal_size().columns)).partition("\n\n")
    typer.secho(headline, bold=True)
    typer.echo(f"\n{body}")
