"""Random rigs with the faults of real ones, each taken through the request loop and attacked."""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.isolation import Record
from benchmarks.markdown import NONE, table
from benchmarks.rigs import FAULTS

TITLE = "Random rigs"

RIGS = 200


def measure(quick: bool) -> list[Record]:
    return list(more(0, 1 if quick else RIGS))


def more(done: int, count: int) -> Iterator[Record]:
    """The next `count` rigs. A rig's number is its seed, so several sittings draw the rigs that one would."""
    from benchmarks.rig_loop import run_rig

    for seed in range(done, done + count):
        sys.stderr.write(f"  rig {seed}\n")
        yield run_rig(seed)


def _fruitless_runs(rounds: list[Record]) -> int:
    """The most runs that were asked for in a row while the certified share set no new record."""
    most, since, best = 0, 0, -1.0
    for item in rounds:
        since = item["asked"] + (0 if item["coverage"] > best else since)
        most, best = max(most, since), max(best, item["coverage"])
    return most


def _spread(values: list[float]) -> str:
    return f"{np.median(values):,.0f} ({max(values):,.0f})" if values else NONE


def _row(name: str, rigs: list[Record]) -> list[object]:
    certified = [rig for rig in rigs if rig["verdict"] == "certified"]
    verdicts = [
        sum(rig["verdict"] == v for rig in rigs) for v in ("refuted", "inconclusive", "needs_rollouts")
    ]
    runs, bands = [rig["rounds"][-1]["runs"] for rig in rigs], [rig["band_over_noise"] for rig in certified]
    return [name, len(rigs), len(certified), *verdicts, _spread(runs), _spread(bands)]


def _attacks(rigs: list[Record]) -> str:
    claims = [item for rig in rigs for item in rig["rounds"] if item["attacked"]]
    broken, attacked = (sum(item[key] for item in claims) for key in ("broken", "attacked"))
    worst = max((item["broken"] / item["attacked"] for item in claims), default=0)
    return (
        f"{broken:,} of {attacked:,} runs broke one of {len(claims)} claims, at worst {worst:.1%} of a "
        "claim's"
    )


def render(results: list[Record]) -> str:
    groups = {
        "all": results,
        **{f"{n} states": [rig for rig in results if rig["states"] == n] for n in (2, 3)},
        "white noise alone": [rig for rig in results if not rig["faults"]],
        **{name: [rig for rig in results if name in rig["faults"]] for name in FAULTS},
    }
    header = ["rigs", "count", "certified", "refuted", "inconclusive", "still asking", "runs", "band / noise"]
    disturbed = groups["disturbance"]
    forecasts = [
        rig["rounds"][-1]["runs"] / rig["rounds"][0]["expected"]
        for rig in results
        if rig["verdict"] == "certified" and rig["rounds"][0]["expected"]
    ]
    low, middle, high = np.quantile(forecasts or [np.nan], [0.1, 0.5, 0.9])
    fruitless = max(_fruitless_runs(rig["rounds"]) for rig in results)
    empty = [rig for rig in results if not rig["rounds"][-1]["attacked"] and rig["verdict"] != "refuted"]
    lost = sum(any(item["attacked"] for item in rig["rounds"]) for rig in empty)
    timed_out = sum("time limit" in rig["reason"] for rig in empty)
    return f"""\
These are the first {len(results)} rigs of [benchmarks/rigs.py](../benchmarks/rigs.py), and
`python -m benchmarks rigs --more 20` adds the next 20. Each is an unstable mass under feedback, whose
actuator saturates just outside its first log of 10 runs per state. The box may reach past that log, and may
hold starts that diverge, so not every rig can be certified. Each fault is present with a chance of 30%: dry
friction, a random disturbance, coloured noise, a coarse sensor (`quantum`) and jitter in the time stamps.

`certify` is given the logs, `--radius`, `--bounds estimated` and `--gap 0.3`, and its requests are served for
up to 10 rounds. The table gives the median and, in brackets, the largest value. The band is that of the
position, with no `--band` given, so it is at least 5% of the box's half-width however small the noise.

{table(header, (_row(name, rigs) for name, rigs in groups.items()))}

The claim of every round is attacked by up to 450 simulated runs from certified starts, which must keep to the
envelope, the ranges and the bands.

- On undisturbed rigs, {_attacks([rig for rig in results if rig not in disturbed])} runs. The goal is none.
- On disturbed rigs, {_attacks(disturbed)} runs. The goal is at most 1%.
- No loop asked for more than {fruitless} runs without certifying more. The goal is at most 200.
- {len(empty)} loops ended with no certified start, {timed_out} of them at the time limit.
  Of the {len(empty)}, {lost} had a claim in an earlier round, so keep each round's certificate.
- Certified rigs took a median {middle:.2f} times the runs that the first list expected, and 80% of them took
  between {low:.2f} and {high:.2f} times."""
