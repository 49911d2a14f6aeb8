"""The kinds of evidence. A new one is a folder of `evidence/` and a line here."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

# Imported when needed, since all but the first load torch. `evidence/base.py` says what each must offer.
KINDS = {
    "measured": "trajcert.evidence.measured.kind",
    "estimated": "trajcert.evidence.estimated.kind",
    "interval": "trajcert.evidence.interval.kind",
    "given": "trajcert.evidence.given.kind",
}


def kind_of(name: str) -> ModuleType:
    return import_module(KINDS[name])
