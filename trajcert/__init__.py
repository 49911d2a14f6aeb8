"""Certify from logged runs that a dynamical system settles, and how fast."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trajcert.core.errors import InputError, TrajcertError

if TYPE_CHECKING:
    from trajcert.api import certify, estimate, inspect, load, roa
    from trajcert.audit.result import Audit
    from trajcert.batches.entry import batch
    from trajcert.certificate import Certificate
    from trajcert.checking import check
    from trajcert.core.local_bounds import LocalBounds
    from trajcert.screening.entry import screen
    from trajcert.screening.result import Screening
    from trajcert.simulation import simulate
    from trajcert.simulator import Simulator

__all__ = [
    "Audit",
    "Certificate",
    "InputError",
    "LocalBounds",
    "Screening",
    "Simulator",
    "TrajcertError",
    "batch",
    "certify",
    "check",
    "estimate",
    "inspect",
    "load",
    "roa",
    "screen",
    "simulate",
]

_HOMES = {
    "Audit": "audit.result",
    "batch": "batches.entry",
    "check": "checking",
    "Certificate": "certificate",
    "LocalBounds": "core.local_bounds",
    "screen": "screening.entry",
    "Screening": "screening.result",
    "Simulator": "simulator",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `trajcert --help` waits for no numerical library.
    if name == "__version__":
        return import_module("trajcert.core.version").version()
    if name in __all__:
        return getattr(import_module(f"trajcert.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'trajcert' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
