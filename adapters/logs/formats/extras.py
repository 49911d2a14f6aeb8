"""Libraries that only some formats need."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source


def import_extra(module: str, extra: str, source: Source) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{source.name}: reading it needs {module.partition('.')[0]}. "
            f"Install trajcert with its extra: pip install '.[{extra}]'."
        ) from error
