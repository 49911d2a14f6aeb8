"""The work needed as the eps-ball shrinks."""

from __future__ import annotations

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import flags, table

TITLE = "Rollouts against ε"

_CLAIM = {"radius": 0.7, "alpha": 0.4, "tau": 10}
_NORMS = ("2", "auto")


def measure(quick: bool) -> list[Record]:
    return [
        {"eps": eps}
        | {norm: isolated("calls.decide", system="spiral", eps=eps, norm=norm, **_CLAIM) for norm in _NORMS}
        for eps in (10.0**-power for power in ((1, 6) if quick else range(1, 7)))
    ]


def _cells(record: Record) -> list[object]:
    rollouts = f"{record['rollouts']:,}" + (
        "" if record["verdict"] == "certified" else f" ({record['verdict']})"
    )
    return [rollouts, f"{record['seconds']:.2f}", record["megabytes"]]


def render(results: list[Record]) -> str:
    header = [name for norm in _NORMS for name in (f"`--norm {norm}`: rollouts", "seconds", "peak MB")]
    rows = (
        [f"{row['eps']:.0e}", *(cell for norm in _NORMS for cell in _cells(row[norm]))] for row in results
    )
    return f"""\
`certify --system` on the spiral, with {flags(_CLAIM)}. The count should grow no faster than log(1/ε): by a
fixed amount per row. In the Euclidean norm the spiral has no
[contracting ball](method.md#the-contracting-ball), so every cell needs a witness. The `auto` norm is
fitted to the dynamics, and cells in its contracting ball need none. Both counts include the runs that time
the [settling](settling.md), and those of [the quick attack](check.md#the-attack).

{table(["ε", *header], rows)}"""
