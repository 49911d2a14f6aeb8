"""Measured calls of trajcert's public API."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import trajcert
import trajcert.engine.by_tubes  # loads torch, so that no clock counts its import
from benchmarks.isolation import Record
from benchmarks.systems import SYSTEMS

_BISECTIONS = 3


def _timed_out(certificate: trajcert.Certificate, began: float) -> bool:
    return (
        time.perf_counter() - began >= certificate.settings["time_limit"]
        or "time limit" in certificate.reason
    )


def decide(system: str, task: str = "certify", **options: Any) -> Record:
    """One `certify` or `roa`. For `roa`, `curve` holds the seconds at which the certified share grew."""
    curve: list[tuple[float, float]] = []

    def progress(stage: str, share: float | None) -> None:
        if stage == "Certifying" and share and (not curve or share > curve[-1][1]):
            curve.append((round(time.perf_counter() - began, 4), share))

    with tempfile.TemporaryDirectory() as folder:
        path, began = SYSTEMS[system].write(Path(folder)), time.perf_counter()
        certificate = getattr(trajcert, task)(system=path, progress=progress, device="cpu", **options)
        seconds, timed_out = time.perf_counter() - began, _timed_out(certificate, began)
    record = {
        name: getattr(certificate, name)
        for name in ("verdict", "alpha", "overshoot", "tau", "coverage", "ball_coverage")
    }
    record |= {
        "rollouts": certificate.simulated,
        "seconds": round(seconds, 3),
        "timed_out": timed_out,
        "options": options,
    }
    if certificate.ball_radius is not None:
        record["ball_weights"] = (certificate.weights / certificate.ball_radius).tolist()
    if task == "roa":
        # Cells count only once they enclose the eps-ball, which the progress does not wait for.
        earlier = [point for point in curve if point[1] <= certificate.coverage]
        record["curve"] = [*earlier, (record["seconds"], certificate.coverage)]
    return record


def fewest_random(system: str, first: int, cap: int, duration: float, seed: int, **claim: Any) -> Record:
    """Certify from ever longer prefixes of one draw of uniform starts: doubling, then bisecting."""
    began, equations = time.perf_counter(), SYSTEMS[system]
    starts = claim["radius"] * np.random.default_rng(seed).uniform(-1, 1, (cap, len(equations.states)))
    tried: dict[int, Record] = {}

    def certifies(count: int) -> bool:
        requests = dict(zip(equations.states, starts[:count].T, strict=True))
        with tempfile.TemporaryDirectory() as folder:
            path = equations.write(Path(folder))
            log = trajcert.simulate(requests | {"duration": np.full(count, duration)}, system=path)
        started = time.perf_counter()
        certificate = trajcert.certify(log, equilibrium=[0] * starts.shape[1], device="cpu", **claim)
        tried[count] = {"verdict": certificate.verdict, "timed_out": _timed_out(certificate, started)}
        return certificate.verdict == "certified"

    failed, enough = 0, min(first, cap)
    while not (found := certifies(enough)) and enough < cap:
        failed, enough = enough, min(2 * enough, cap)
    for _ in range(_BISECTIONS if found else 0):
        if (middle := (failed + enough) // 2) > failed:
            failed, enough = (failed, middle) if certifies(middle) else (middle, enough)
    return {
        "fewest": enough if found else None,
        "cap": cap,
        "tried": [[count, trial["verdict"]] for count, trial in tried.items()],
        "timed_out": any(trial["timed_out"] and trial["verdict"] != "certified" for trial in tried.values()),
        "seconds": round(time.perf_counter() - began, 3),
    }
