"""How soon the adaptive method reaches what the paper's method reaches."""

from __future__ import annotations

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import NONE, figure, seconds, table
from benchmarks.parts import bilinear, kuramoto
from benchmarks.systems import COUPLING

TITLE = "Speed beside the paper's method"

# The log-norm of n oscillators in the max norm is at most k(3n − 4)/n; here n = 4.
_LIPSCHITZ = COUPLING * (3 * 4 - 4) / 4


def _rate(limit: float) -> Record:
    shared = {"system": "bilinear3-03", "time_limit": limit, **bilinear.CLAIM}
    paper = isolated("calls.decide", **shared, method="paper")
    result = {"system": shared["system"], "paper": paper, "target": None, "adaptive": None, "reached": None}
    if paper["verdict"] == "certified":
        adaptive = isolated("calls.decide", **shared, alpha=paper["alpha"], tau=bilinear.ADAPTIVE[3]["tau"])
        reached = adaptive["seconds"] if adaptive["verdict"] == "certified" else None
        result |= {"target": f"rate {paper['alpha']:.3f}", "adaptive": adaptive, "reached": reached}
    return result


def _share(limit: float) -> Record:
    shared = {"system": "kuramoto3", "task": "roa", **kuramoto.CLAIM}
    paper = isolated(
        "calls.decide", **shared, method="paper", norm="inf", lipschitz=_LIPSCHITZ, time_limit=limit
    )
    result = {"system": shared["system"], "paper": paper, "target": None, "adaptive": None, "reached": None}
    if paper["coverage"]:
        adaptive = isolated("calls.decide", **shared, time_limit=limit / 3)
        reached = next((time for time, share in adaptive["curve"] if share >= paper["coverage"]), None)
        result |= {"target": f"{paper['coverage']:.1%} of the box", "adaptive": adaptive, "reached": reached}
    return result


def measure(quick: bool) -> list[Record]:
    limit = 6 if quick else 40
    return [_rate(limit), _share(limit)]


def _row(result: Record) -> list[object]:
    paper, adaptive, reached = result["paper"], result["adaptive"], result["reached"]
    row = [result["system"], result["target"] or "no certificate", seconds(paper)]
    if adaptive is None:
        return [*row, NONE, NONE, NONE]
    overshoots = f"{figure(paper['overshoot'])}; {figure(adaptive['overshoot'])}"
    if reached is None:
        return [*row, f"not within {adaptive['seconds']:.1f}", NONE, overshoots]
    return [*row, f"{reached:.2f}", f"{paper['seconds'] / reached:.1f}", overshoots]


def render(results: list[Record]) -> str:
    header = [
        "system",
        "the paper's method reaches",
        "in seconds",
        "adaptive seconds",
        "ratio",
        "overshoot: paper; adaptive",
    ]
    return f"""\
`--method paper` runs first, and what it certifies is the target. Where it hit its time limit, the target
is what it had by then. On bilinear3-03 the adaptive method is given that rate as `--alpha`, with the same
box, ε and norm, and τ = {bilinear.ADAPTIVE[3]["tau"]}. On kuramoto3 both have the claim of the Kuramoto
sweep. The paper's method has the max norm and L = {_LIPSCHITZ:g}; the adaptive one has the `auto` norm,
and its time is that of its first progress report at or above the target. The goal is a ratio of at least
10.

{table(header, map(_row, results))}"""
