"""Results as strict JSON documents, and certificates back from them."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import polars as pl

from trajcert.core.certificate import Certificate, Task, Verdict
from trajcert.core.local_bounds import LocalBounds

# The newest format that this version reads. A result is written in the oldest that cannot be misread.
FORMAT = 2

_HEAD = ("task", "verdict", "reason", "evidence")
_FIGURES = ("alpha", "tau", "eps", "overshoot", "precision", "coverage")
_RECORD = ("refutation", "calibration", "settings", "version")
# Absent from older results, and left out where they do not apply.
_OPTIONAL = (
    "ball_radius",
    "ball_coverage",
    "spans",
    "settling",
    "steps",
    "starts",
    "window",
    "period",
    "observed",
    "units",
)


def plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: Mapping[str, Any]) -> str:
    return json.dumps(plain(document), indent=2, allow_nan=False)


def _fields(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _geometry(result: Certificate | LocalBounds) -> dict[str, Any]:
    return {
        **_fields(result, "states", "equilibrium"),
        "norm": {"p": "inf" if math.isinf(result.p) else int(result.p), "weights": result.weights},
        "box": _fields(result, "low", "high"),
    }


def certificate_document(certificate: Certificate) -> dict[str, Any]:
    late = "signal" in (certificate.refutation or {})  # refuted by --within, not by a missed return
    new = certificate.ball_radius, certificate.period, certificate.spans, late
    return {
        "format": 2 if certificate.evidence == "measured" or any(new) else 1,
        **_fields(certificate, *_HEAD, "assumptions"),
        **_geometry(certificate),
        **_fields(certificate, *_FIGURES),
        **{name: value for name, value in _fields(certificate, *_OPTIONAL).items() if value},
        "rollouts": _fields(certificate, "logged", "simulated"),
        **_fields(certificate, "inputs", "reading", *_RECORD),
    }


def bounds_document(bounds: LocalBounds) -> dict[str, Any]:
    table = bounds.table
    return {
        "format": 1,
        **_geometry(bounds),
        "boxes": table.height,
        "bounded": table["lipschitz"].count(),
        "lipschitz": table["lipschitz"].max(),
        "log_norm": table["log_norm"].max(),
        **_fields(bounds, "calibration", "assumptions", "warning"),
    }


def certificate_from(
    document: dict[str, Any], cells: pl.DataFrame, requests: pl.DataFrame | None
) -> Certificate:
    """Raises KeyError, TypeError or ValueError if `document` is not a certificate."""
    for key, allowed in (("task", Task), ("verdict", Verdict)):
        if document[key] not in get_args(allowed):
            raise ValueError(f"unknown {key} {document[key]!r}")
    size = len(document["states"])
    fields = {name: document[name] for name in _HEAD + _RECORD}
    fields |= {name: tuple(document[name]) for name in ("assumptions", "states", "inputs", "reading")}
    fields |= {name: None if document[name] is None else float(document[name]) for name in _FIGURES}
    fields |= {name: document[name] for name in _OPTIONAL if document.get(name) is not None}
    fields |= {name: tuple(fields[name]) for name in ("settling", "spans") if name in fields}
    return Certificate(
        **fields,
        equilibrium=np.array(document["equilibrium"], float).reshape(size),
        p=float(document["norm"]["p"]),
        weights=np.array(document["norm"]["weights"], float).reshape(size, size),
        low=np.array(document["box"]["low"], float).reshape(size),
        high=np.array(document["box"]["high"], float).reshape(size),
        logged=int(document["rollouts"]["logged"]),
        simulated=int(document["rollouts"]["simulated"]),
        cells=cells,
        requests=requests,
    )
