"""Measurements of a report and of a batch."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np
import polars as pl

import trajcert
from benchmarks.isolation import ROOT, Record


def report(states: int, cells: int) -> Record:
    """A real certificate's report, with its cells replaced by a grid whose rates and statuses are random."""
    generator, t = np.random.default_rng(0), np.arange(0, 5, 0.05)
    logs = generator.uniform(-1.2, 1.2, (200, 1, states)) * np.exp(-t)[:, None]
    result = trajcert.certify(logs, dt=0.05, radius=1, equilibrium=[0] * states, alpha=0.5)
    side = round(cells ** (1 / states))
    center = (2 * np.indices((side,) * states).reshape(states, -1).T + 1) / side - 1
    table = {
        "center": center,
        "half_width": np.full(center.shape, 1 / side),
        "status": generator.choice(["certified", "stranded", "failed"], len(center)),
        "alpha": generator.uniform(0.5, 1, len(center)),
    }
    result = replace(result, cells=pl.DataFrame(table))
    began = time.perf_counter()
    from trajcert.report.page import report_html

    page = report_html(result)
    seconds = time.perf_counter() - began
    return {
        "cells": len(center),
        "seconds": seconds,
        "bytes": len(page.encode()),
        "figures": page.count("<figure"),
    }


def batch(workers: int) -> Record:
    with tempfile.TemporaryDirectory() as out:
        command = ["batch", "sample_data/jobs.toml", "--out", out, "--workers", str(workers), "--quiet"]
        began = time.perf_counter()
        subprocess.run([sys.executable, "cli.py", *command], cwd=ROOT, check=True)
        seconds = time.perf_counter() - began
        return {"seconds": seconds, "jobs": pl.read_parquet(f"{out}/summary.parquet").height}
