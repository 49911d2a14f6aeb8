"""The paper's Kuramoto sweep: the certified share of the basin against time."""

from __future__ import annotations

import math

from benchmarks.chart import chart
from benchmarks.isolation import Record, isolated
from benchmarks.markdown import figure, seconds, table
from benchmarks.systems import COUPLING

TITLE = "Kuramoto oscillators, 2 to 6 states"
PICTURE = "benchmarks-kuramoto.svg"

CLAIM = {"radius": math.pi, "eps": 0.01, "alpha": 1, "tau": 1.25}
_LIMITS = {2: 10, 3: 15, 4: 30, 5: 30, 6: 30}
_MOMENTS = (1, 3, 10)


def measure(quick: bool) -> list[Record]:
    results = []
    for states, limit in ({2: 3, 4: 3} if quick else _LIMITS).items():
        system, box = f"kuramoto{states}", [[-math.pi, math.pi]] * states
        basin = isolated("basin.share", system=system, box=box, starts=2**15, dt=0.025, duration=50)
        run = isolated("calls.decide", system=system, task="roa", time_limit=limit, **CLAIM)
        results.append({"states": states, "basin": basin, "run": run})
    return results


def _curve(result: Record) -> list[tuple[float, float]]:
    return [(time, share / result["basin"]["share"]) for time, share in result["run"]["curve"]]


def picture(results: list[Record]) -> str:
    return chart({f"d = {result['states']}": _curve(result) for result in results}, "share of the basin")


def _row(result: Record) -> list[object]:
    run, curve = result["run"], _curve(result)
    shares = [max((share for time, share in curve if time <= by), default=0) for by in (*_MOMENTS, math.inf)]
    work = [figure(run["overshoot"]), f"{run['rollouts']:,}", seconds(run), run["megabytes"]]
    return [result["states"], f"{result['basin']['share']:.1%}", *(f"{share:.2%}" for share in shares), *work]


def render(results: list[Record]) -> str:
    moments = [f"after {moment} s" for moment in _MOMENTS]
    header = ["d", "basin / box", *moments, "at the end", "overshoot", "rollouts", "seconds", "peak MB"]
    return f"""\
One `roa` per dimension d, for d + 1 oscillators with coupling {COUPLING:g}, on [−π, π]ᵈ with α =
{CLAIM["alpha"]}, τ = {CLAIM["tau"]}, ε = {CLAIM["eps"]} and the `auto` norm. Shares are of the basin: the
part of {results[0]["basin"]["starts"]:,} Sobol starts that come within 0.05 of the origin by t = 50. The
last point of a curve is the certificate; the earlier ones are progress reports. The paper's sweep differs:
it uses the max norm and one run per split depth.

![Certified share of the basin against time]({PICTURE})

{table(header, map(_row, results))}"""
