"""Results with known contents, for testing what stores and shows them."""

import numpy as np
import polars as pl

from trajcert import Certificate, LocalBounds

GEOMETRY = {
    "states": ("angle", "speed"),
    "equilibrium": np.array([0.5, 0.0]),
    "p": 2.0,
    "weights": np.diag([1.0, 0.25]),
    "low": np.array([-0.5, -3.0]),
    "high": np.array([1.5, 3.0]),
}
BOXES = {"center": np.array([[0.0, 1.0], [1.0, -1.0]]), "half_width": np.full((2, 2), 0.5)}


def certificate(**changes):
    cells = {
        **BOXES,
        "status": pl.Series(["certified", "stranded"], dtype=pl.Enum(["certified", "stranded"])),
        "alpha": [0.5, None],
        "extra": [1, 2],
    }
    fields = {
        **GEOMETRY,
        "task": "certify",
        "verdict": "certified",
        "reason": "Every cell returns.",
        "evidence": "estimated",
        "assumptions": ("No input acts.",),
        "alpha": 0.4999,
        "tau": 3.0,
        "eps": 0.05,
        "overshoot": 1.2301,
        "precision": 0.1,
        "coverage": 1.0,
        "logged": 12,
        "simulated": 0,
        "cells": pl.DataFrame(cells),
    }
    return Certificate(**fields | changes)


def needing_runs(**changes):
    requests = pl.DataFrame({"angle": [-0.1], "speed": [1 / 3], "duration": [4.0], "reason": ["unseen"]})
    nothing = {"alpha": None, "overshoot": None, "precision": None, "coverage": 0.0}
    return certificate(**{"verdict": "needs_rollouts", "requests": requests} | nothing | changes)


def bounds(**changes):
    table = pl.DataFrame({**BOXES, "lipschitz": [3.001, None], "log_norm": [-0.4567, None]})
    return LocalBounds(**GEOMETRY | {"table": table, "calibration": {}, "assumptions": ()} | changes)
