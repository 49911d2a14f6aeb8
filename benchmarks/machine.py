"""The hardware and software on which a result was measured."""

from __future__ import annotations

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path


def describe() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    threads = f", OMP_NUM_THREADS={limit}" if (limit := os.environ.get("OMP_NUM_THREADS")) else ""
    software = f"{platform.system()}, Python {platform.python_version()}, torch {version('torch')}"
    return f"{processor}, {cores} cores{threads}, {memory:.0f} GiB; {software}"
