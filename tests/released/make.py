"""Wrote format1/, with trajcert at commit 836de7a: `python make.py FOLDER`. Never rewrite those files."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import polars as pl

import trajcert

CALLS = {
    "estimated": {
        "logs": "decay.parquet",
        "equilibrium": [0],
        "radius": 1,
        "eps": 0.05,
        "alpha": 0.5,
        "tau": 3,
    },
    "requests": {
        "logs": "decay.parquet",
        "equilibrium": [0],
        "radius": 2,
        "eps": 0.05,
        "alpha": 0.5,
        "tau": 3,
    },
    "given": {"logs": "decay.parquet", "equilibrium": [0], "radius": 1, "eps": 0.1, "alpha": 0.5, "tau": 3}
    | {"lipschitz": -0.9, "norm": 2},
    "interval": {"system": "pendulum.toml", "radius": 1, "eps": 0.2, "alpha": 0.2},
    "paper": {"system": "decay.toml", "radius": 1, "eps": 0.1, "alpha": 0.5, "tau": 1, "method": "paper"},
    "simulated": {
        "system": "decay.toml",
        "radius": 1,
        "eps": 0.05,
        "alpha": 0.5,
        "tau": 3,
        "bounds": "estimated",
    },
}
JOBS = '[[job]]\nname = "decay"\nsystem = "decay.toml"\nradius = 1\nalpha = 0.5\n'


def write_inputs():
    Path("decay.toml").write_text('states = ["x"]\ndynamics = ["-x - x**3"]\n')
    Path("pendulum.toml").write_text('states = ["a", "w"]\ndynamics = ["w", "-2*sin(a) - w"]\n')
    Path("jobs.toml").write_text(JOBS)
    t, starts = np.arange(0, 5, 0.04), np.linspace(-1.4, 1.4, 14)[:, None]
    x = starts * np.exp(-t) / np.sqrt(1 + starts**2 * (1 - np.exp(-2 * t)))
    x += 2e-4 * np.random.default_rng(0).standard_normal(x.shape)
    log = {"run": np.arange(len(starts)).repeat(len(t)), "t": np.tile(t, len(starts)), "x": x.ravel()}
    pl.DataFrame(log).write_parquet("decay.parquet")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_inputs()
    answers = {}
    for name, call in CALLS.items():
        made = trajcert.certify(out=name, **call)
        points = np.random.default_rng(1).uniform(-2, 2, (12, len(made.states)))
        answers[name] = {
            "verdict": made.verdict,
            "cells": len(made.cells),
            "points": points.tolist(),
            "contains": made.contains(points).tolist(),
            "bound": made.bound(points, 1.5).clip(max=1e300).tolist(),
            "settling_time": made.settling_time(points).clip(max=1e300).tolist(),
        }
    trajcert.batch("jobs.toml", out="batch", workers=1)
    Path("answers.json").write_text(json.dumps(answers))
    # Pictures are large, and no certificate rests on them.
    for path in [*Path().glob("*/report.html"), *Path().glob("*/exhibits.json")]:
        if path != Path("paper/exhibits.json"):
            path.unlink()
