"""Seeded systems of 4 to 12 states, each certified and then attacked."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np

import trajcert
from benchmarks.isolation import Record
from trajcert.adapters.systems import read_system
from trajcert.audit.attack.search import THOROUGH, attack
from trajcert.core.inputs import Inputs
from trajcert.core.settings import Settings

KINDS = ("plain", "stiff", "map", "sampled")
# Each is flat at 0, so the linear part alone decides whether the origin is stable.
_BENDS = (
    "(sin({a}) - {a})",
    "{a}*{b}",
    "{a}**3",
    "(tanh(2*{a}) - 2*{a})",
    "(clip({a}, -0.4, 0.4) - {a})",
    "{b}*(cos({a}) - 1)",
    "{a}*abs({a})",
)
_PERIOD = 0.1


def system_text(seed: int) -> tuple[str, str, int]:
    """The file, its kind and its number of states. Many such systems do not settle from the whole box ±1."""
    rng, states, kind = np.random.default_rng(seed), 4 + seed % 9, KINDS[max(seed % 5 - 1, 0)]
    names = [f"x{k}" for k in range(states)]
    spin, rest = rng.uniform(-1, 1, (2, states, states)) * (rng.random((2, states, states)) < 3 / states)
    linear = spin - spin.T + 0.7 * rest
    if kind == "stiff":
        linear[-1, -1] -= 300
    linear -= (np.linalg.eigvals(linear).real.max() + rng.uniform(0.4, 1)) * np.eye(states)
    rows = [" + ".join(f"{c:.3f}*{name}" for c, name in zip(row, names, strict=True) if c) for row in linear]
    for row in rng.integers(states, size=rng.integers(1, 4)):
        a, b = rng.choice(names, 2, replace=False)
        rows[row] += f" + {rng.uniform(-2, 2):.2f}*{rng.choice(_BENDS).format(a=a, b=b)}"
    head = f"states = {json.dumps(names)}\n"
    if kind == "map":
        steps = [f"{name} + {_PERIOD}*({row})" for name, row in zip(names, rows, strict=True)]
        return f"{head}period = {_PERIOD}\nnext = {json.dumps(steps)}\n", kind, states
    if kind == "sampled":
        law = f'[controller]\noutputs = ["u"]\nlaw = {json.dumps(rows[:1])}\nperiod = {_PERIOD}\n'
        return f"{head}dynamics = {json.dumps(['u', *rows[1:]])}\n{law}", kind, states
    return f"{head}dynamics = {json.dumps(rows)}\n", kind, states


def trial(seed: int, folder: Path, time_limit: float) -> Record:
    text, kind, states = system_text(seed)
    (path := folder / f"system{seed}.toml").write_text(text, encoding="utf-8")
    result = trajcert.roa(system=path, radius=1, alpha=0.1, time_limit=time_limit)
    record = {"seed": seed, "kind": kind, "states": states, "claim": result.alpha is not None}
    if result.alpha is None:
        return record | {"withdrawn": "withdrawn" in result.reason}
    found = attack(result, Inputs(Settings(), equations=read_system(path, {})[0]), THOROUGH)
    figures = {"coverage": result.coverage, "runs": found.tested, "closest": found.closest}
    return record | figures | {"breach": found.breach, "withdrawn": False}


def trials(count: int, time_limit: float) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        done = [trial(seed, Path(folder), time_limit) for seed in range(count)]
    return {"trials": done, "time_limit": time_limit}
