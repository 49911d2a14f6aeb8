"""A measured call on a system that is given as files."""

from __future__ import annotations

import time
from typing import Any

import torch  # noqa: F401 (so that no clock counts its import)

import trajcert
from benchmarks.isolation import Record


def region(files: dict[str, Any], **options: Any) -> Record:
    """One `roa`. `files` has the `system` and any `network`, whose paths stay out of the record."""
    began = time.perf_counter()
    found = trajcert.roa(device="cpu", **files, **options)
    seconds, timed_out = round(time.perf_counter() - began, 3), "time limit" in found.reason
    return {"coverage": found.coverage, "seconds": seconds, "timed_out": timed_out, "options": options}
