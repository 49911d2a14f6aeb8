"""`trajcert screen`."""

from typing import Any

import typer

import trajcert
from trajcert.adapters.result_names import SCREEN_FILES, SCREENED
from trajcert.commands.flags import DEFAULT_OUT, SIMULATOR, Flag, Json, Out, Quiet, with_flags
from trajcert.commands.terminal import on_interrupt, progress_bar, show
from trajcert.commands.values import api_options
from trajcert.core.settings import Settings

_EXIT_STATUS = {"passed": 0, "failed": 4, "incomplete": 5}

_SCREEN = {
    "The starts, and what counts as settled": [
        Flag("radius", "R,R", "The box's half-widths around the equilibrium: one, or one per state."),
        Flag("box", "LO:HI,LO:HI", "The box's sides, in place of --radius."),
        Flag(
            "equilibrium", "X,X", "Where the system should settle.", "the system file's, or from pilot runs"
        ),
        Flag(
            "band", "B,B", "How close counts as settled: for the first state, or for each.", "5% of the box"
        ),
        Flag("within", "SECONDS", "The time by which a run must be in the band.", "from pilot runs"),
        Flag("duration", "SECONDS", "How long each run is watched.", "1.5 times --within"),
    ],
    "The runs": [
        Flag("runs", "N", "How many random starts.", "enough to show 99%", int),
        Flag("confidence", "SHARE", "Of the bound on the share that settle.", 0.99),
        Flag("search_runs", "N", "Further runs, to search for the worst start.", 200, int),
        Flag("seed", "N", "Seed of the starts.", Settings.seed, int),
        Flag("states", "A,B", "The states, in order.", "the simulator's"),
        Flag("dt", "SECONDS", "The time between samples.", "1/300 of the duration"),
        Flag("time_limit", "SECONDS", "Then report on the runs so far.", Settings.time_limit),
        Flag("device", "DEVICE", "auto, cpu or cuda.", Settings.device),
    ],
}


@with_flags(SIMULATOR, _SCREEN)
def screen(out: Out = DEFAULT_OUT, as_json: Json = False, quiet: Quiet = False, **flags: Any) -> None:
    """Bound the share of random starts that settle, for any number of states, and search for the worst.

    Exit status: 0 every run settled, 2 bad input, 4 a run did not settle, 5 out of time, 130 interrupted.
    """
    from trajcert.adapters.documents import to_json
    from trajcert.screening.summary import screen_summary

    advice = f"Finished runs are saved in {out / SCREENED}; the same command resumes from them."
    with on_interrupt(advice), progress_bar(quiet) as progress:
        result = trajcert.screen(out=out, progress=progress, **api_options(flags))
    if as_json:
        typer.echo(to_json(result.document()))
    elif not quiet:
        show(screen_summary(result, [out / name for name in SCREEN_FILES]))
    raise typer.Exit(_EXIT_STATUS[result.outcome])
