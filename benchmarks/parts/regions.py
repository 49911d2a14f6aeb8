"""Regions of attraction beside published ones."""

from __future__ import annotations

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import figure, seconds, table

TITLE = "Regions of attraction"

_CLAIMS: dict[str, Record] = {
    "vanderpol1": {"box": [[-2.5, 2.5], [-3.5, 3.5]], "alpha": 0.05, "tau": 25},
    "vanderpol3": {"box": [[-3, 3], [-6, 6]], "alpha": 0.05, "tau": 20},
    "two-machine": {"box": [[-2, 3], [-3, 1.5]], "alpha": 0.02, "tau": 30},
}
_EPS = 0.02
# LyZNet's share of the basin, and that of the sum-of-squares region published with it.
_PUBLISHED = {
    "vanderpol1": ("95.64%", "94.17%"),
    "vanderpol3": ("85.12%", "70.88%"),
    "two-machine": ("82.52%", "18.53%"),
}


def measure(quick: bool) -> list[Record]:
    results, starts = [], 2 ** (12 if quick else 16)
    for system, claim in _CLAIMS.items():
        basin = isolated("basin.share", system=system, box=claim["box"], starts=starts, dt=0.02, duration=100)
        run = isolated(
            "calls.decide", system=system, task="roa", eps=_EPS, time_limit=2 if quick else 20, **claim
        )
        results.append({"system": system, "basin": basin, "run": run})
    return results


def _row(result: Record) -> list[object]:
    run, options = result["run"], result["run"]["options"]
    box = " × ".join(map(str, options["box"]))
    claim = [box, options["alpha"], options["tau"], f"{run['coverage'] / result['basin']['share']:.1%}"]
    work = [figure(run["overshoot"]), seconds(run), run["megabytes"]]
    return [result["system"], *claim, *work, *_PUBLISHED[result["system"]]]


def render(results: list[Record]) -> str:
    ours = ["system", "box", "α", "τ", "share of the basin", "overshoot", "seconds", "peak MB"]
    return f"""\
`roa --system` with ε = {_EPS} and the `auto` norm. The basin within the box is estimated from
{results[0]["basin"]["starts"]:,} Sobol starts, so a share carries that sampling error. The last two
columns are as published with LyZNet (Liu et al., Automatica 175:112193), not measured here.
LyZNet's regions are formally verified. trajcert's rest on floating-point
integration, and claim a decay to the ε-ball, not to the point.

{table([*ours, "LyZNet, published", "SOS, published"], map(_row, results))}"""
