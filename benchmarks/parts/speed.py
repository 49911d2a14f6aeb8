"""How soon the adaptive method reaches what the paper's method reaches."""

from __future__ import annotations

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import NONE, figure, seconds, table
from benchmarks.parts import bilinear, kuramoto
from benchmarks.systems import COUPLING

TITLE = "Speed beside the paper's method"

_TAU = bilinear.ADAPTIVE[3]["tau"]


def _rate(system: str, limit: float) -> Record:
    shared = {"system": system, "time_limit": limit, **bilinear.CLAIM}
    paper = isolated("calls.decide", **shared, method="paper", tau=bilinear.PAPER_TAU[3])
    alpha = paper["alpha"] if paper["verdict"] == "certified" else None
    adaptive = isolated("calls.decide", **shared, alpha=alpha, tau=_TAU)
    reached = adaptive["seconds"] if adaptive["verdict"] == "certified" else None
    target = f"rate {alpha:.3f}" if alpha else None
    return {"system": system, "target": target, "paper": paper, "adaptive": adaptive, "reached": reached}


def _share(states: int, limit: float) -> Record:
    system, n = f"kuramoto{states}", states + 1
    shared = {"system": system, "task": "roa", **kuramoto.CLAIM}
    bound = {"norm": "inf", "lipschitz": COUPLING * (3 * n - 4) / n}
    paper = isolated("calls.decide", **shared, **bound, method="paper", time_limit=limit)
    adaptive = isolated("calls.decide", **shared, time_limit=limit / 4)
    needed = paper["coverage"] or adaptive["coverage"]
    reached = next((time for time, share in adaptive["curve"] if share >= needed > 0), None)
    target = f"{needed:.1%} of the box" if paper["coverage"] else None
    return {"system": system, "target": target, "paper": paper, "adaptive": adaptive, "reached": reached}


def measure(quick: bool) -> list[Record]:
    if quick:
        return [_rate("bilinear2-03", 15), _share(2, 8)]
    return [_rate("bilinear3-03", 40), _share(3, 40)]


def _row(result: Record) -> list[object]:
    paper, adaptive, reached = result["paper"], result["adaptive"], result["reached"]
    row = [result["system"], result["target"] or "no certificate", seconds(paper)]
    overshoots = (
        f"{figure(paper['overshoot'] if result['target'] else None)}; {figure(adaptive['overshoot'])}"
    )
    if reached is None:
        return [*row, f"not within {adaptive['seconds']:.1f}", NONE, overshoots]
    ratio = f"{'' if result['target'] else 'above '}{paper['seconds'] / reached:.1f}"
    return [*row, f"{reached:.2f}", ratio, overshoots]


def render(results: list[Record]) -> str:
    header = [
        "system",
        "paper reaches",
        "in seconds",
        "adaptive seconds",
        "ratio",
        "overshoot: paper; adaptive",
    ]
    return f"""\
`--method paper` runs first, and what it certifies is the target; at its time limit, that is what it had by
then. If it has no certificate, the adaptive time is that of its own best result. The goal is a ratio of 10.

- **Rate.** The adaptive method gets the target as `--alpha`, with the same box, ε and norm, and τ = {_TAU}.
- **Share.** Both have the claim of the Kuramoto sweep. The paper's method has the max norm and
  L = k(3n − 4)/n for n oscillators. The adaptive one has the `auto` norm, and its time is that of its first
  progress report at or above the target.
- The paper's method takes its witnesses from the general simulator, at a tolerance of 1e-10, and spends most
  of its time there. A looser integrator would narrow the ratio.

{table(header, map(_row, results))}"""
