"""The paper's table of best rates, with three methods side by side."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.isolation import Record, isolated
from benchmarks.markdown import figure, if_certified, seconds, table
from benchmarks.systems import BILINEAR

TITLE = "Best rate on the bilinear systems"

CLAIM = {"radius": 0.7, "eps": 0.01, "norm": 2}
ADAPTIVE = {2: {"tau": 40, "gap": 0.02}, 3: {"tau": 30, "gap": 0.05}}
# The paper states its horizon for one 2-D system only. Its balls grow with the horizon, so it must be short.
PAPER_TAU = {2: 2.2, 3: 3}
_DEGREE, _MOST_OVERSHOOT = {2: 6, 3: 4}, 10
# The paper's table: the rate and seconds of its Algorithm 1, then those of SOSTOOLS.
_PUBLISHED = {
    "bilinear2-03": ("0.422", "8.3", "0.360", "0.97"),
    "bilinear2-06": ("0.442", "37.9", "0.247", "1.06"),
    "bilinear2-10": ("0.336", "102.6", "0.223", "0.94"),
    "bilinear3-01": ("0.613", "49.5", "0.309", "54.89"),
    "bilinear3-03": ("0.485", "88.4", "0.341", "276.10"),
    "bilinear3-05": ("0.289", "130.8", "0.213", "632.55"),
}


def measure(quick: bool) -> list[Record]:
    results, limit = [], 3 if quick else 25
    for system, (states, _, _) in list(BILINEAR.items())[: 1 if quick else None]:
        shared = {"system": system, "time_limit": limit}
        program = {"radius": CLAIM["radius"], "degree": _DEGREE[states], "most_overshoot": _MOST_OVERSHOOT}
        methods = {
            "adaptive": isolated("calls.decide", **shared, **CLAIM, **ADAPTIVE[states]),
            "adaptive, short τ": isolated(
                "calls.decide", **shared, **CLAIM, **ADAPTIVE[states] | {"tau": PAPER_TAU[states]}
            ),
            "paper": isolated("calls.decide", **shared, **CLAIM, method="paper", tau=PAPER_TAU[states]),
            "sum of squares": isolated("sos.best_rate", **shared, **program),
        }
        results.append(shared | {"methods": methods})
    return results


def _rows(results: list[Record]) -> Iterator[list[object]]:
    for result in results:
        for method, record in result["methods"].items():
            rate = (
                if_certified(record, "alpha", ".3f")
                if record["verdict"] == "certified"
                else record["verdict"]
            )
            claim = [rate, if_certified(record, "overshoot"), figure(record.get("tau"))]
            work = [figure(record.get("rollouts"), ","), seconds(record), record["megabytes"]]
            yield [result["system"], method, *claim, *work]


def render(results: list[Record]) -> str:
    measured = table(
        ["system", "method", "rate", "overshoot", "τ", "rollouts", "seconds", "peak MB"], _rows(results)
    )
    header = ["states", "σ", "Algorithm 1: rate", "seconds", "SOSTOOLS: rate", "seconds"]
    published = table(header, ([*BILINEAR[name][:2], *row] for name, row in _PUBLISHED.items()))
    return f"""\
Each method seeks the best rate on the box |xᵢ| ≤ {CLAIM["radius"]} in the Euclidean norm, within
{results[0]["time_limit"]} s. Read a rate with its overshoot.

- **adaptive** is `certify --system` with ε = {CLAIM["eps"]}, and `--gap` {ADAPTIVE[2]["gap"]} in 2-D and
  {ADAPTIVE[3]["gap"]} in 3-D.
- **adaptive, short τ** is the same at the paper's horizon. A longer τ is a weaker claim, since a run may take
  longer to show its decay, and so it allows a higher rate. The main gain is that long ones are possible.
- **paper** is `--method paper` with the same ε and the τ shown. It works out its own L.
- **sum of squares** uses cvxpy and Clarabel to find a polynomial V, of degree {_DEGREE[2]} in 2-D and
  {_DEGREE[3]} in 3-D, with a|x|² ≤ V everywhere, V ≤ 1 and V ≤ b|x|² on the box, and V̇ ≤ −2αV wherever V
  ≤ 1. That proves |φ(t, x)| ≤ √(b/a) e^{{−αt}} |x| from the whole box, to the solver's tolerance. With no
  ε-ball, it is the stronger claim. The overshoot √(b/a) is capped at {_MOST_OVERSHOOT}. The search over V
  and its quadratic multiplier is local, and a higher degree can do better in more time.

{measured}

The paper's own figures follow, as published. They are for other draws from the same families, which it
does not list, on other hardware, and come with no overshoot.

{published}"""
