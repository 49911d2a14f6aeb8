"""The benchmark page, from whichever parts have results."""

from __future__ import annotations

import json
from pathlib import Path

from benchmarks.parts import PARTS

_OPENING = """\
# Benchmarks

```sh
make bench                     # measures every part, and rewrites this page
make bench PARTS="runs eps"    # only these; the others keep their results in benchmarks/results/
```

Each measurement is a fresh process that calls the Python API on the CPU. Seconds are the wall time of one
call, after torch is imported; peak memory is that of the whole process. Rollouts are
all the simulated runs. The systems are defined in [benchmarks/systems.py](../benchmarks/systems.py). "The
paper" is Siegelmann, Paganini and Mallada, arXiv:2608.26447. To change this page, edit
`benchmarks/parts/`."""


def write_page(results: Path, docs: Path) -> Path:
    sections = [_OPENING]
    docs.mkdir(parents=True, exist_ok=True)
    for name, part in PARTS.items():
        sections.append(f"## {part.TITLE}")
        if not (path := results / f"{name}.json").exists():
            sections.append(f"Not measured: run `make bench PARTS={name}`.")
            continue
        saved = json.loads(path.read_text(encoding="utf-8"))
        mode = " in quick mode, which only tests the benchmark" if saved["quick"] else ""
        sections.append(part.render(saved["results"]))
        sections.append(f"Measured by `make bench PARTS={name}`{mode} on: {saved['machine']}.")
        if hasattr(part, "PICTURE"):
            (docs / part.PICTURE).write_text(part.picture(saved["results"]), encoding="utf-8")
    page = docs / "benchmarks.md"
    page.write_text("\n\n".join(sections) + "\n", encoding="utf-8")
    return page
