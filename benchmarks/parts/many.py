"""Four to twelve states: regions beside sums of squares, cost against the states, and the tube's speed."""

from __future__ import annotations

import math

from benchmarks.chart import chart
from benchmarks.isolation import Record, isolated
from benchmarks.markdown import NONE, figure, flags, if_certified, seconds, table

TITLE = "Many states"
PICTURE = "benchmarks-many.svg"

_BOXES = {"cartpole": [3.6, 2.4, 12, 12], "quadrotor6": [0.75, 0.75, 1.57, 4, 4, 3]}
_ALPHA, _LIMIT, _MOMENTS = 0.1, 60, (3, 10, 30)
_WHOLE = {
    **{f"chain{states}": [1] * states for states in (4, 6, 8, 10, 12)},
    "cartpole": [1, 0.3, 1, 1],
    "quadrotor6": [0.75, 0.75, 0.5, 1, 1, 2],
    "quadrotor12": [0.3] * 3 + [0.09] * 3 + [0.3] * 6,
}
_STEPPED = {"vanderpol1": [1, 1], "quadrotor6": _WHOLE["quadrotor6"], "quadrotor12": _WHOLE["quadrotor12"]}


def _region(system: str, limit: float) -> Record:
    claim = {"system": system, "radius": _BOXES[system], "alpha": _ALPHA}
    run = isolated("calls.decide", task="roa", time_limit=limit, **claim)
    baseline = isolated("sos_region.largest_level", weights=run["ball_weights"], **claim)
    return {
        "system": system,
        "box": math.prod(2 * side for side in _BOXES[system]),
        "run": run,
        "sos": baseline,
    }


def measure(quick: bool) -> Record:
    whole = {"chain4": _WHOLE["chain4"]} if quick else _WHOLE
    return {
        "regions": [_region("cartpole", 10)] if quick else [_region(system, _LIMIT) for system in _BOXES],
        "whole": {
            name: isolated("calls.decide", system=name, radius=radius, time_limit=_LIMIT)
            for name, radius in whole.items()
        },
        "steps": {
            name: isolated("steps.speed", system=name, radius=radius) for name, radius in _STEPPED.items()
        },
    }


def picture(results: Record) -> str:
    return chart(
        {region["system"]: region["run"]["curve"] for region in results["regions"]}, "share of the box"
    )


def _region_row(region: Record) -> list[object]:
    run, box, sos = region["run"], region["box"], region["sos"]
    shares = [max((share for time, share in run["curve"] if time <= by), default=0) for by in _MOMENTS]
    volumes = (*shares, run["coverage"], run["ball_coverage"], run["coverage"] - run["ball_coverage"])
    baseline = NONE if sos["coverage"] is None else f"{sos['coverage'] * box:,.0f}"
    return [
        region["system"],
        *(f"{share * box:,.0f}" for share in volumes),
        seconds(run),
        baseline,
        seconds(sos),
    ]


def _whole_row(name: str, run: Record) -> list[object]:
    claim = if_certified(run, "alpha"), if_certified(run, "overshoot"), figure(run["ball_coverage"], ".0%")
    return [
        name,
        len(run["options"]["radius"]),
        *claim,
        f"{run['rollouts']:,}",
        seconds(run),
        run["megabytes"],
    ]


def render(results: Record) -> str:
    moments = [f"after {moment} s" for moment in _MOMENTS]
    regions = ["system", *moments, "at the end", "by the ball", "by tubes", "seconds", "SOS", "SOS seconds"]
    whole = ["system", "states", "rate", "overshoot", "box in the ball", "rollouts", "seconds", "peak MB"]
    steps = ["system", "states", "steps per second", "simulated seconds per second"]
    speeds = (
        [name, run["states"], f"{run['steps_per_second']:,.0f}", f"{run['span_per_second']:,.0f}"]
        for name, run in results["steps"].items()
    )
    boxes = " and ".join(flags({"radius": radius}) for radius in _BOXES.values())
    return f"""\
[Four to twelve states](many-states.md) explains the search. The cart-pole and the quadrotors are under LQR.

**Regions.** Certified volume from `roa` with α = {_ALPHA}, in the boxes {boxes}. SOS is the
largest level of the same tuned quadratic that [sums of squares](../benchmarks/sos_region.py) certify at that
rate. It holds for the Taylor polynomial of degree 3, not for the equations.
Its seconds leave out the tuning.

![Certified share of the box against time]({PICTURE})

{table(regions, map(_region_row, results["regions"]))}

**Cost against the number of states.** `certify` with nothing but a box. A chain is a row of
damped pendulums joined by springs, so half of its states bend.
The boxes are in [many.py](../benchmarks/parts/many.py).

{table(whole, (_whole_row(name, run) for name, run in results["whole"].items()))}

**The tube's step,** on one core, for a full batch of small cells. Both figures are summed over the batch.

{table(steps, speeds)}"""
