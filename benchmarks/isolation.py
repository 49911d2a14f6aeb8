"""Run one measurement in a fresh process, so that it inherits neither caches nor a memory peak."""

from __future__ import annotations

import importlib
import json
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent

Record = dict[str, Any]


def isolated(target: str, **arguments: Any) -> Record:
    """The record that `module.function` of this package returns, with the process's peak memory."""
    sys.stderr.write(f"  {target} {json.dumps(arguments)}\n")
    command = [sys.executable, "-m", __name__, target, json.dumps(arguments)]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def _serve(target: str, arguments: str) -> None:
    module, function = target.split(".")
    record = getattr(importlib.import_module(f"benchmarks.{module}"), function)(**json.loads(arguments))
    unit = 1 if sys.platform == "darwin" else 1024
    record["megabytes"] = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
    sys.stdout.write(f"\n{json.dumps(record)}\n")


if __name__ == "__main__":
    _serve(*sys.argv[1:])
