"""Loading and calling the user's Python code."""

from __future__ import annotations

import hashlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from trajcert.adapters.simulators.identity import digest, is_local, module_digest
from trajcert.adapters.systems.tokens import suggestion
from trajcert.adapters.text_files import read_bytes
from trajcert.core.errors import InputError, TrajcertError
from trajcert.core.rollouts import Source


def describe(error: BaseException) -> str:
    """The error, and the innermost line of the user's own code that led to it."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_local(frame.filename)]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


@contextmanager
def blaming(label: str) -> Iterator[None]:
    try:
        yield
    except TrajcertError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{label} raised {describe(error)}. Correct it; for a run that fails, return NaN."
        ) from error


def load_callable(path: Path, name: str) -> tuple[Any, str, Source]:
    """What the file defines as `name`, the identity of all that it loaded, and the file's hash."""
    content, path = read_bytes(path), path.resolve()
    source = Source(str(path), hashlib.sha256(content).hexdigest())
    module = ModuleType(f"trajcert_simulator_{source.sha256[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up there
    before = set(sys.modules)
    sys.path.insert(0, str(path.parent))
    try:
        # Compiled from the hashed bytes: a cached .pyc can outlive a quick edit.
        exec(compile(content, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: loading it raised {describe(error)}. Correct the file.") from error
    finally:
        sys.path.remove(str(path.parent))
        # Its neighbours are forgotten, so that the next call sees any edit to them.
        new = {key: sys.modules[key] for key in sorted(set(sys.modules) - before)}
        helpers = [sys.modules.pop(key) for key, loaded in new.items() if _beside(loaded, path)]
    if not callable(target := getattr(module, name, None)):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(
            f"{path}: defines no function or module {name!r}. {suggestion(name, known)}"
            "Give --simulator FILE.py:NAME."
        )
    return target, digest(name, source.sha256, module_digest([module, *helpers])), source


def _beside(module: ModuleType, path: Path) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__", "")
    return is_local(file) and Path(file).is_relative_to(path.parent)
