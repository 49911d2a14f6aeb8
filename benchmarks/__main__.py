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


def _save(path: Path, measured: object, quick: bool) -> None:
    path.parent.mkdir(exist_ok=True)
    saved = {"machine": machine.describe(), "quick": quick, "results": measured}
    path.write_text(json.dumps(saved) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="a short trial that writes to a temporary folder")
    mode.add_argument("--page-only", action="store_true", help="rewrite the page from the saved results")
    mode.add_argument("--more", type=int, metavar="N", help="add N cases to the saved results of `rigs`")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"no part is called {unknown[0]!r}. Choose from {', '.join(PARTS)}.")
    if arguments.more is not None and not all(
        hasattr(PARTS[name], "more") for name in arguments.parts or PARTS
    ):
        parser.error("--more is for a part whose results accumulate, as in: rigs --more 20.")

    results, docs = ROOT / "benchmarks" / "results", ROOT / "docs"
    if arguments.quick:
        results = docs = Path(tempfile.mkdtemp(prefix="trajcert-bench-"))
    for name in () if arguments.page_only else arguments.parts or PARTS:
        began = time.monotonic()
        path = results / f"{name}.json"
        if arguments.more is None:
            _save(path, PARTS[name].measure(arguments.quick), arguments.quick)
        else:
            cases = json.loads(path.read_text(encoding="utf-8"))["results"] if path.exists() else []
            for case in PARTS[name].more(len(cases), arguments.more):
                cases.append(case)
                _save(path, cases, quick=False)
        sys.stderr.write(f"{name}: {time.monotonic() - began:.0f} s\n")
    sys.stdout.write(f"{write_page(results, docs)}\n")


if __name__ == "__main__":
    main()
