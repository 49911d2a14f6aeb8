"""From one [[job]] to its jobs: one per glob match and combination of swept values."""

from __future__ import annotations

import glob
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from trajcert.adapters.jobs.keys import OPTIONS, sweep_axes
from trajcert.adapters.jobs.layout import is_output
from trajcert.core.errors import InputError
from trajcert.core.job import Job, assignments
from trajcert.core.options import SimulatorOptions
from trajcert.core.text import printable
from trajcert.core.validation import sequence

MOST_JOBS = 10_000

# A job that gives one of a pair does not inherit the other.
_RIVALS = {"radius": "box", "box": "radius", "system": "simulator", "simulator": "system"}
_MODELS = {".toml": "system", ".fmu": "simulator"}


def expand(
    name: str, defaults: dict[str, Any], entry: dict[str, Any], base: Path, out: Path
) -> Iterator[Job]:
    axes = sweep_axes(entry.get("sweep", {}))
    matches: list[str | None] = [*_matches(entry["each"], base, out)] if "each" in entry else [None]
    if (count := len(matches) * math.prod(map(len, axes.values()))) > MOST_JOBS:
        raise InputError(f"'sweep' and 'each' make {count:,} jobs. Keep to {MOST_JOBS:,}.")
    for match, *values in itertools.product(matches, *axes.values()):
        swept = dict(zip(axes, values, strict=True))
        own = _with_swept(entry, swept)
        logs = sequence(own.get("logs", defaults.get("logs", ())))
        if match is not None:
            if (key := _MODELS.get(Path(match).suffix.lower())) is None:
                logs += (match,)
            elif key in own:
                raise InputError(f"'each' matches {match}, so it sets {key!r} too. Drop one of the two.")
            else:
                own[key] = match
        merged = _with_defaults(own, defaults)
        yield Job(
            name=printable(" ".join([name, *filter(None, [match]), *assignments(swept)])),
            group=printable(name),
            match=match,
            swept=swept,
            task=merged.get("task", "certify"),
            logs=logs,
            options={key: merged[key] for key in OPTIONS if key in merged},
            expect=sequence(merged.get("expect", "certified")),
        )


def _matches(pattern: str, base: Path, out: Path) -> list[str]:
    found = glob.glob(os.path.expanduser(pattern), root_dir=base, recursive=True)  # noqa: PTH111, PTH207
    found = [m for m in found if not is_output(base / m, out) and (base / m).resolve() != out.resolve()]
    matches = sorted({Path(m).as_posix() for m in found})
    if not matches:
        raise InputError(f"'each' is {pattern!r}, which matches nothing in {base}. Check the pattern.")
    return matches


def _with_swept(entry: dict[str, Any], swept: dict[str, Any]) -> dict[str, Any]:
    own = dict(entry)
    for key, value in swept.items():
        if key.startswith("parameters."):
            own["parameters"] = own.get("parameters", {}) | {key.removeprefix("parameters."): value}
        else:
            own[key] = value
    return own


def _with_defaults(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    merged = {key: value for key, value in defaults.items() if _RIVALS.get(key) not in own} | own
    if "system" not in merged and "simulator" not in merged:
        return {k: v for k, v in merged.items() if k in own or k not in SimulatorOptions.__annotations__}
    return merged | {"parameters": defaults.get("parameters", {}) | own.get("parameters", {})}
