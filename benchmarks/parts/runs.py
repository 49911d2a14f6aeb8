"""Runs to a certificate: the planner beside uniformly random starts."""

from __future__ import annotations

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import NONE, flags, seconds, table

TITLE = "Runs to a certificate"

_CLAIMS = {
    "pendulum": {"radius": 1.5, "eps": 0.05, "alpha": 0.25, "tau": 6},
    "bilinear2-06": {"radius": 0.7, "eps": 0.01, "norm": 2, "alpha": 0.445, "tau": 15},
    "bilinear3-03": {"radius": 0.7, "eps": 0.03, "alpha": 0.4, "tau": 6},
}
_CAP = 16  # times the planner's runs
_DURATION = 1.5  # times tau, like the planner's runs


def measure(quick: bool) -> list[Record]:
    results = []
    for system, claim in list(_CLAIMS.items())[: 1 if quick else None]:
        planner = isolated("calls.decide", system=system, bounds="estimated", time_limit=60, **claim)
        runs = planner["rollouts"]
        draw = {
            "first": runs,
            "cap": (2 if quick else _CAP) * runs,
            "duration": _DURATION * claim["tau"],
            "seed": 0,
        }
        random = isolated("calls.fewest_random", system=system, time_limit=20, **draw, **claim)
        results.append({"system": system, "claim": claim, "planner": planner, "random": random})
    return results


def _row(result: Record) -> list[object]:
    planner, random = result["planner"], result["random"]
    runs, ratio = planner["rollouts"], planner["rollouts"] / (random["fewest"] or random["cap"])
    certified = planner["verdict"] == "certified"
    fewest = random["fewest"] or f"none up to {random['cap']}"
    return [
        result["system"],
        flags(result["claim"]),
        runs if certified else f"{planner['verdict']} after {runs}",
        f"{fewest} (a trial hit its time limit)" if random["timed_out"] else fewest,
        f"{'' if random['fewest'] else 'below '}{ratio:.2f}" if certified else NONE,
        seconds(planner),
        planner["megabytes"],
    ]


def render(results: list[Record]) -> str:
    header = ["system", "claim", "planned runs", "random runs", "ratio", "planner's seconds", "peak MB"]
    return f"""\
The planner starts from nothing, with `--bounds estimated`, and every simulated run counts, trial runs
included. The random runs start uniformly in the box, last {_DURATION} τ, and are certified as logs. Their
count is the shortest certifying prefix found of one seeded draw: the prefix doubles from the planner's
count, up to a cap, and is then bisected three times. Another draw gives another count. No run has noise,
and a random run has 200 steps. The goal is a ratio of at most 0.25.

{table(header, map(_row, results))}"""
