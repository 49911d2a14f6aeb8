"""Measure the chosen parts, save their results, and rewrite the page."""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import machine
from benchmarks.isolation import ROOT
from benchmarks.page import write_page
from benchmarks.parts import PARTS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="a short trial that writes to a temporary folder")
    mode.add_argument("--page-only", action="store_true", help="rewrite the page from the saved results")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"no part is called {unknown[0]!r}. Choose from {', '.join(PARTS)}.")

    results, docs = ROOT / "benchmarks" / "results", ROOT / "docs"
    if arguments.quick:
        results = docs = Path(tempfile.mkdtemp(prefix="trajcert-bench-"))
    for name in () if arguments.page_only else arguments.parts or PARTS:
        began = time.monotonic()
        measured = PARTS[name].measure(arguments.quick)
        saved = {"machine": machine.describe(), "quick": arguments.quick, "results": measured}
        results.mkdir(exist_ok=True)
        (results / f"{name}.json").write_text(json.dumps(saved) + "\n", encoding="utf-8")
        sys.stderr.write(f"{name}: {time.monotonic() - began:.0f} s\n")
    sys.stdout.write(f"{write_page(results, docs)}\n")


if __name__ == "__main__":
    main()
