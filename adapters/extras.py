"""Libraries that only some users need, and the command that installs each."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from importlib import import_module, metadata, util
from types import ModuleType

from trajcert.core.errors import InputError


def import_extra(module: str, extra: str, needed_by: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra, needed_by) from error


def missing_extra(module: str, extra: str, needed_by: str) -> InputError:
    """The command names the library itself: no index holds trajcert, and its source may be gone."""
    library = module.partition(".")[0]
    # An environment without pip was nearly always made by uv.
    installer = [sys.executable, "-m", "pip", "install"]
    if util.find_spec("pip") is None:
        installer = ["uv", "pip", "install", "--python", sys.executable]
    words = [*installer, *(_requirements(extra) or [library])]
    command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return InputError(f"{needed_by} needs {library}, from the extra [{extra}]. Install it with: {command}")


def _requirements(extra: str) -> list[str]:
    try:
        declared = metadata.requires("trajcert") or []
    except metadata.PackageNotFoundError:
        return []
    return [line.partition(";")[0].strip() for line in declared if line.endswith(f'extra == "{extra}"')]
