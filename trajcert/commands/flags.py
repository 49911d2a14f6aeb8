"""The flags, declared once in groups that the subcommands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from trajcert.core.settings import Settings

Command = Callable[..., None]

DEFAULT_OUT = Path("trajcert-out")

LogNames = Annotated[list[str], typer.Argument(metavar="LOG", help="Log files, folders or globs.")]
OptionalLogNames = Annotated[
    list[str] | None,
    typer.Argument(metavar="LOG", help="Log files, folders or globs. A simulator needs none."),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print no summary and no progress.")]


class Flag(NamedTuple):
    """Values stay text until the API checks them, so that both give the same messages."""

    name: str
    metavar: str
    text: str
    default: object = None  # only shown in the help
    kind: Any = str


READING = {
    "Reading the logs": [
        Flag("states", "A,B", "The signal, or the state columns in order.", "the other numeric columns"),
        Flag("setpoint", "COLUMN", "A held level that the signal should follow.", "found by itself"),
        Flag("input", "COLUMN", "A held level that drives the signal, in open loop.", "found by itself"),
        Flag("time", "COLUMN", "The time column.", "t, time or timestamp"),
        Flag("run", "COLUMN", "The column that tells runs apart.", "rollout, run, episode, ..."),
        Flag(
            "time_unit", "UNIT", "Of the time column: ns, us, ms, s, min, h or d.", "s; whole numbers need it"
        ),
        Flag("dt", "SECONDS", "The time between rows, in place of a time column; also of simulated runs."),
        Flag("derive", "A,B", "Add the time derivative of A as the state A_dot, after A."),
        Flag("angles", "A,B", "States that wrap around, to be unwrapped."),
        Flag(
            "start", "SECONDS", "Leave out this much of the beginning of each run, such as a driven stretch."
        ),
        Flag("end", "SECONDS", "Leave out what comes later than this after each run's first sample."),
        Flag("exclude", "RUN,RUN", "Leave out these runs, named as in messages: rig.csv#4, or just 4."),
    ]
}
REGION = {
    "The box and the norm": [
        Flag(
            "radius",
            "R,R",
            "The starts to cover: the largest step, or how far from rest, per state.",
            "from the logs",
        ),
        Flag("box", "LO:HI,LO:HI", "The box's sides, in place of --radius."),
        Flag("equilibrium", "X,X", "The state at which the system should settle.", "from the logs"),
        Flag(
            "norm", "NORM", "auto, 1, 2 or inf. With auto, distances are in the first state's unit.", "auto"
        ),
        Flag("weights", "W,W", "The norm's weights: a diagonal, or a matrix with ';' between rows."),
    ],
    "The fit to many runs": [
        Flag("resolution", "SHARE", "Widest gap in the data to bridge, in box half-widths.", "by dimension"),
        Flag("seed", "N", "Seed of the random choices.", Settings.seed, int),
    ],
}
CLAIM = {
    "The specification": [
        Flag("band", "B,B", "How close to rest counts as settled: for the first signal, or for each.", "5%"),
        Flag("within", "SECONDS", "Certify only if the signals are in the band by then."),
        Flag("can_start", "LO:HI,LO:HI", "Where the rig can start a run; for steps, the allowed levels."),
    ],
    "The proof": [
        Flag("alpha", "RATE", "Decay rate in 1/s. roa needs it; without it, certify seeks the best."),
        Flag("tau", "SECONDS", "The longest wait for a run to come closer.", "from the logs"),
        Flag("eps", "RADIUS", "Radius of the ball in which no decay is asked for.", "from the noise"),
        Flag(
            "bounds",
            "KIND",
            "The evidence: measured on a few runs, estimated from many, or interval, from the equations.",
            "by what the inputs support",
        ),
        Flag(
            "lipschitz", "L", "In place of --bounds: your own one-sided Lipschitz bound, in 1/s, for --norm."
        ),
        Flag("method", "METHOD", "adaptive, or paper for the published algorithms.", Settings.method),
    ],
    "Effort": [
        Flag("gap", "SHARE", "Stop this close to the best rate that the logs allow.", Settings.gap),
        Flag(
            "max_rollouts", "N", "The most runs to simulate.", "2000 for estimated bounds, else no limit", int
        ),
        Flag("time_limit", "SECONDS", "Then write the best valid result so far.", Settings.time_limit),
        Flag("device", "DEVICE", "auto, cpu or cuda.", Settings.device),
    ],
}
SIMULATOR = {
    "The simulator": [
        Flag("system", "FILE", "A TOML file with the equations."),
        Flag("network", "FILE", "An ONNX file, as the network of the system file's controller."),
        Flag(
            "period", "SECONDS", "The time per step of a map, or per sample of the system file's controller."
        ),
        Flag("simulator", "SPEC", "FILE.py:NAME, FILE.fmu or 'command:PROGRAM ARGUMENTS'."),
        Flag(
            "param", "NAME=VALUE", "Set a parameter of the system or simulator. Repeatable.", None, list[str]
        ),
        Flag("simulator_timeout", "SECONDS", "The longest that a command or an FMU may take per call.", 3600),
        Flag(
            "simulator_batch",
            "N",
            "Runs per call. Raise it for a command that is slow to start.",
            "by speed",
            int,
        ),
        Flag("scheduler", "ADDRESS", "Make the runs on the workers of this Dask cluster.", "in this process"),
    ]
}
STARTS = {
    "Random starts, in place of REQUESTS": [
        Flag("runs", "N", "How many runs to make.", 20, int),
        Flag("duration", "SECONDS", "The length of each run."),
        Flag("radius", "R,R", "The box's half-widths around the equilibrium: one, or one per state."),
        Flag("box", "LO:HI,LO:HI", "The box's sides, in place of --radius."),
        Flag("equilibrium", "X,X", "The centre for --radius.", "the system file's"),
        Flag("seed", "N", "Seed of the starts.", Settings.seed, int),
    ],
    "The runs": [
        Flag("states", "A,B", "The states, in order.", "the simulator's, or the requests'"),
        Flag("dt", "SECONDS", "The time between samples.", "1/200 of the median duration"),
        Flag("device", "DEVICE", "auto, cpu or cuda.", Settings.device),
    ],
}


def with_flags(*groups: dict[str, list[Flag]], first: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Show typer the flags of `groups` in place of a command's `**flags`. A flag not given is None.

    The flags named in `first` leave their panels for one at the top of the help.
    """
    placed = [(panel, flag) for group in groups for panel, flags in group.items() for flag in flags]
    leading = [
        ("Most people need only these", flag) for name in first for _, flag in placed if flag.name == name
    ]
    placed = leading + [(panel, flag) for panel, flag in placed if flag.name not in first]

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        shared = [_parameter(panel, flag) for panel, flag in placed]
        command.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
        return command

    return decorate


def _parameter(panel: str, flag: Flag) -> inspect.Parameter:
    option = typer.Option(
        None,
        f"--{flag.name.replace('_', '-')}",
        metavar=flag.metavar,
        help=flag.text,
        show_default=flag.default is not None and str(flag.default),
        rich_help_panel=panel,
    )
    return inspect.Parameter(
        flag.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=flag.kind | None
    )
