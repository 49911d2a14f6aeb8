"""Find the inputs that a certificate lists, by their content."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from trajcert.adapters.logs import Reading
from trajcert.adapters.logs.files import current_sha256
from trajcert.adapters.logs.formats.memory import read_data
from trajcert.adapters.result_names import ROLLOUTS


def _places(recorded: str, folder: Path, offered: list[Path]) -> list[Path]:
    """Where it was, then where it would be if it had moved with the result or into an offered folder."""
    parts = PureWindowsPath(recorded).parts  # splits at either kind of slash
    tails = [Path(*parts[-count:]) for count in range(1, min(len(parts), 4))]
    roots = [folder / ROLLOUTS, folder, *offered]
    return [
        Path(recorded),
        *(root / tail for root in roots for tail in tails),
        *(p for p in offered if p.name == parts[-1]),
    ]


def locate(
    wanted: Sequence[Mapping[str, str]], folder: Path, offered: Sequence[Any], reading: Reading
) -> tuple[list[Any], list[str]]:
    """A path or a table for each input that is found unchanged, and a sentence for each that is not."""
    paths = [Path(item) for item in offered if isinstance(item, str | os.PathLike)]
    tables = {
        read_data(item, reading).source.sha256: item
        for item in offered
        if not isinstance(item, str | os.PathLike)
    }
    found, faults = [], []
    for item in wanted:
        name, sha256 = item["path"], item["sha256"]
        present = [place for place in _places(name, folder, paths) if place.is_file() or place.is_dir()]
        match = (
            tables[sha256]
            if sha256 in tables
            else next((p for p in present if current_sha256(p) == sha256), None)
        )
        if match is not None:
            found.append(match)
        elif present:
            faults.append(f"{present[0]} has changed since the certificate was made: its SHA-256 differs.")
        else:
            faults.append(f"The input {name} is not found. Say where it is now with --inputs.")
    return found, faults
