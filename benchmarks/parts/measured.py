"""How often a claim from a step test or a ring-down is wrong, and how long a large log takes."""

from __future__ import annotations

import statistics
import tempfile
from pathlib import Path

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import figure, table
from benchmarks.random_loops import FRESH_RUNS

TITLE = "Step tests and ring-downs"

# The margins were chosen on seeds below this one.
_FIRST_SEED = 10_000
_GROUPS = {"3": (3,), "4 or 5": (4, 5), "6 or 8": (6, 8), "12 or 20": (12, 20)}


def summarise(trials: list[Record]) -> Record:
    claims = [trial for trial in trials if trial["claim"]]
    return {
        "settle": sum(trial["settles"] for trial in trials),
        "claims": len(claims),
        "broken": sum(trial["broken"] for trial in claims),
        "claims_broken": sum(trial["broken"] > 0 for trial in claims),
        "lateness": statistics.median(trial["lateness"] for trial in claims) if claims else None,
    }


def measure(quick: bool) -> Record:
    loops, rings = (
        isolated("random_loops.trials", kind=kind, first=_FIRST_SEED, count=4 if quick else count)["trials"]
        for kind, count in (("loop", 300), ("ring", 100))
    )
    groups = {
        f"loops, {name} steps": [t for t in loops if t["steps"] in steps] for name, steps in _GROUPS.items()
    }
    groups |= {"**all loops**": loops, "**ring-downs**": rings}
    with tempfile.TemporaryDirectory() as folder:
        log, rows = str(Path(folder) / "log.csv"), 50_000 if quick else 1_000_000
        isolated("random_loops.write_long_log", path=log, rows=rows)
        long = isolated("random_loops.certify_long_log", path=log, out=folder) | {"rows": rows}
    summaries = {name: summarise(trials) for name, trials in groups.items()}
    return {"loops": len(loops), "rings": len(rings), "groups": summaries, "long": long}


def render(results: Record) -> str:
    header = [
        "systems",
        "that settle",
        "with a claim",
        "fresh runs that break it",
        "claims ever broken",
        "median time ÷ true",
    ]
    rows = (
        [
            name,
            row["settle"],
            f"{row['claims'] / max(row['settle'], 1):.0%}",
            f"{row['broken'] / max(row['claims'] * FRESH_RUNS, 1):.2%}",
            f"{row['claims_broken']} of {row['claims']}",
            figure(row["lateness"]),
        ]
        for name, row in results["groups"].items()
    )
    long = results["long"]
    return f"""\
Each of {results["loops"]} random loops is logged once, as a staircase of 3 to 20 steps, and certified with
no flags. The loops are of first to fourth order, under PI or PID control, with limits, delay, friction,
noise, coarse sensors and disturbances. Each of {results["rings"]} random springs is logged once as it rings
down. Every claim is then attacked with {FRESH_RUNS} fresh runs from certified starts, a tenth of them of
the largest size. A run breaks the claim if it is late, leaves the stated range or passes its target too
far. The true time is that of the slowest fresh run. The systems are in
[benchmarks/random_loops.py](../benchmarks/random_loops.py), and the margins were fixed on other seeds.

{table(header, rows)}

A step test of {long["rows"]:,} rows in a CSV file is {long["verdict"]} in {long["seconds"]:.1f} s,
report included, with a peak of {long["megabytes"]} MB."""
