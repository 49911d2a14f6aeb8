"""Regions of published digital and neural controllers, with networks from a folder that the user names."""

from __future__ import annotations

import math
import os
from pathlib import Path

from benchmarks.isolation import ROOT, Record, isolated
from benchmarks.markdown import NONE, figure, flags, seconds, table

TITLE = "Digital and neural controllers"

_FOLDER = "NETWORKS"
_CLAIMS: dict[str, Record] = {
    "net-pendulum": {"radius": [12, 12], "alpha": 0.5, "time_limit": 20},
    "euler-cartpole": {"radius": [1] * 4, "alpha": 0.1, "time_limit": 60},
    "net-pvtol": {"radius": [1] * 6, "alpha": 0.1, "time_limit": 120},
    "net-cartpole": {"radius": [4.8, 3.6, 13.2, 13.2], "alpha": 0.1, "time_limit": 240},
}
_PUBLISHED = {
    "net-pendulum": "253.5 (Yang et al.)",
    "euler-cartpole": "0.041 (Wu et al.)",
    "net-pvtol": "0.003 (Yang et al.)",
    "net-cartpole": "396, in 21 hours on a GPU (Li et al.)",
}


def measure(quick: bool) -> list[Record]:
    results, folder = [], os.environ.get(_FOLDER)
    for name, claim in _CLAIMS.items():
        files = {"system": str(ROOT / "benchmarks" / "controllers" / f"{name}.toml")}
        if name.startswith("net-"):
            if not folder or not (network := Path(folder, f"{name}.onnx").resolve()).is_file():
                results.append({"system": name, "run": None})
                continue
            files["network"] = str(network)
        run = isolated("files.region", files=files, **claim | ({"time_limit": 3} if quick else {}))
        results.append({"system": name, "run": run})
    return results


def _row(result: Record) -> list[object]:
    name, run = result["system"], result["run"]
    if run is None:
        return [name, "not measured: no network was given", *[NONE] * 4, _PUBLISHED[name]]
    box = math.prod(2 * radius for radius in run["options"]["radius"])
    volumes = [figure(box, ",.0f"), figure(box * run["coverage"])]
    return [name, flags(run["options"]), *volumes, seconds(run), run["megabytes"], _PUBLISHED[name]]


def render(results: list[Record]) -> str:
    header = [
        "system",
        "`roa` with",
        "volume of the box",
        "certified volume",
        "seconds",
        "peak MB",
        "published",
    ]
    return f"""\
The plants are in [benchmarks/controllers/](../benchmarks/controllers). The networks are their authors', and
are not part of this repository. Export each to ONNX, less its output at the origin, as `SYSTEM.onnx`, and
name their folder with `make bench PARTS=networks {_FOLDER}=FOLDER`.

The last column is as published by Wu et al. (NeurIPS 2023), Yang et al. (ICML 2024, arXiv:2404.07956) and
Li et al. (NeurIPS 2025, arXiv:2506.01356). **Their regions are formally verified, and ours are not:**
trajcert's rest on floating-point arithmetic with margins. The boxes and the claims differ too. They prove a
sublevel set of a trained Lyapunov function, and trajcert a decay at the rate α to the ε-ball.

{table(header, map(_row, results))}"""
