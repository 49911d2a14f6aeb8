"""Whether any claim about a random system of many states is broken by a run."""

from __future__ import annotations

import statistics

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import table
from benchmarks.random_equations import KINDS

TITLE = "Attacks on random systems"


def measure(quick: bool) -> Record:
    return isolated("random_equations.trials", count=1 if quick else 100, time_limit=5)


def _row(name: str, trials: list[Record]) -> list[object]:
    claims = [trial for trial in trials if trial["claim"]]
    return [
        name,
        len(trials),
        len(claims),
        f"{statistics.median(trial['coverage'] for trial in claims):.0%}" if claims else "",
        f"{sum(trial['runs'] for trial in claims):,}",
        f"{max(trial['closest'] for trial in claims):.1%}" if claims else "",
        sum(trial["withdrawn"] or bool(trial.get("breach")) for trial in trials),
    ]


def render(results: Record) -> str:
    trials = results["trials"]
    groups = {kind: [trial for trial in trials if trial["kind"] == kind] for kind in KINDS}
    header = [
        "kind",
        "systems",
        "with a claim",
        "median coverage",
        "runs",
        "most of the envelope used",
        "broken",
    ]
    rows = (_row(name, group) for name, group in (groups | {"**all**": trials}).items())
    return f"""\
Each of {len(trials)} random systems of 4 to 12 states is given to `roa`, with a rate of 0.1 and a time
limit of {results["time_limit"]} s. Each claim then meets [the attack](check.md#the-attack) of `check`.
It counts as broken if that, or the quick attack before it, finds a run outside the envelope, a range or a
band. The share of the envelope leaves out a run's first instants. Many of the systems, which are in
[benchmarks/random_equations.py](../benchmarks/random_equations.py), do not settle from the whole box.

{table(header, rows)}"""
