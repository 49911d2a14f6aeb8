"""The small extracts from which a report draws its pictures. They prove nothing."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.core.equations import Equations
from trajcert.core.problem import DURATION, Problem
from trajcert.core.rollouts import Rollouts
from trajcert.core.tensors import row_major, state_major
from trajcert.engine.finding import Finding
from trajcert.evidence.interval.motion import Motion, motion_of

_RUNS, _LONGEST_RUN, _MAP_CELLS = 40, 2000, 48
_POINTS = 16_000  # of all runs together, so that a single long one keeps its shape

Run = tuple[str, Array, Array]  # a name, times and states


def slice_boxes(problem: Problem) -> tuple[Array, Array]:
    """Flat boxes that tile the slice through the equilibrium along the first two states."""
    axes = min(problem.dimension, 2)
    index = np.indices((_MAP_CELLS,) * axes).reshape(axes, -1).T
    center, half = np.zeros((2, len(index), problem.dimension))
    center[:, :axes], half[:, :axes] = problem.frame.low[:axes] + (2 * index + 1) / _MAP_CELLS, 1 / _MAP_CELLS
    return center, half


def log_norm_map(problem: Problem, jacobian: Array, deviation: Array) -> dict[str, Any]:
    """From (J, D) on `slice_boxes`."""
    frame, axes = problem.frame, min(problem.dimension, 2)
    known, values = np.isfinite(jacobian + deviation).all(axis=(1, 2)), np.full(len(jacobian), None)
    values[known] = [
        float(f"{value:.4g}") for value in problem.norm.log_norm(jacobian[known], deviation[known])
    ]
    low, high = (frame.state(side)[:axes].tolist() for side in (frame.low, frame.high))
    return {
        "axes": list(range(axes)),
        "low": low,
        "high": high,
        "values": values.reshape((_MAP_CELLS,) * axes).tolist(),
    }


def _logged(rollouts: Rollouts, run: int) -> Run:
    rows = slice(*rollouts.offsets[run : run + 2])
    return rollouts.names[run], rollouts.t[rows], rollouts.x[rows]


def _simulated(motion: Motion, problem: Problem, starts: Array, duration: float) -> list[Run]:
    flow = motion.probes(problem.norm, duration, state_major(starts, motion.device))
    times, points, alive = [np.zeros(len(starts))], [starts], [np.ones(len(starts), bool)]
    going = alive[0]
    while going.any() and len(times) < _LONGEST_RUN:
        step = flow.step()
        times.append(row_major(step.time))
        points.append(row_major(step.center))
        alive.append(going & row_major(step.valid))
        going = going & row_major(step.more)
    t, x, kept = np.stack(times, 1), problem.frame.state(np.stack(points, 1)), np.stack(alive, 1)
    return [(f"simulated {k + 1}", t[k, rows], x[k, rows]) for k, rows in enumerate(kept)]


def _extract(run: Run, finding: Finding, certified: bool, points: int) -> dict[str, Any]:
    name, t, x = run
    rows = np.arange(0, len(t), len(t) // points + 1)
    t, x, first = t[rows], x[rows], None
    if certified and finding.outcome is not None:
        z = finding.evidence.problem.frame.unit(x)
        inside = finding.outcome.closed.contains(z, 0 * z, finding.evidence.problem.norm(z))
        first = int(inside.argmax()) if inside.any() else None
    return {"name": name, "t": t.tolist(), "x": x.tolist(), "certified_from": first}


@torch.inference_mode()
def exhibits_of(finding: Finding, rollouts: Rollouts | None, equations: Equations | None) -> dict[str, Any]:
    problem, refutation, certified = (
        finding.evidence.problem,
        finding.refutation,
        finding.claim is not None,
    )
    runs: list[Run] = []
    refuting, bounds = None, finding.evidence.jacobian_bounds
    if rollouts is not None:
        # At random, since starts often follow a pattern that every nth run would repeat.
        shown = np.sort(np.random.default_rng(0).permutation(len(rollouts))[:_RUNS])
        runs = [_logged(rollouts, k) for k in shown]
        refuting = refutation and _logged(rollouts, rollouts.names.index(refutation["run"]))
    elif equations is not None:
        motion = motion_of(equations, problem.frame, torch.device("cpu"))
        starts = np.random.default_rng(0).uniform(
            problem.frame.box[0], problem.frame.box[1], (_RUNS, problem.dimension)
        )
        runs = _simulated(motion, problem, starts, DURATION * problem.tau)
        if refutation is not None:
            start = problem.frame.unit(np.array([refutation["state"]]))
            refuting = ("simulated", *_simulated(motion, problem, start, refutation["to_time"])[0][1:])
    found = {
        "runs": [_extract(run, finding, certified, _POINTS // len(runs)) for run in runs],
        "refuting_run": _extract(refuting, finding, False, _POINTS // 2) if refuting else None,
        "log_norm": bounds and log_norm_map(problem, *bounds(*slice_boxes(problem))),
        "rounds": finding.outcome and [step._asdict() for step in finding.outcome.rounds],
    }
    return {name: value for name, value in found.items() if value}
