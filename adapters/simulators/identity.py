"""Digests that tell one simulator from another, so that saved runs go back only to their own."""

from __future__ import annotations

import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from trajcert.adapters.text_files import read_bytes
from trajcert.core import errors

_LIBRARIES = (
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    Path(errors.__file__).parents[1],
    Path(__file__).parent.parent,
)
_DEEPEST = 64


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def file_digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def is_local(file: Any) -> bool:
    """Whether `file` is the user's own code, not part of Python, an installed package or trajcert."""
    if not isinstance(file, str) or not Path(file).is_file() or "site-packages" in Path(file).parts:
        return False
    return not any(Path(file).is_relative_to(folder) for folder in _LIBRARIES)


def module_digest(value: Any) -> str:
    """Of the numbers, weights and local source files that can be reached from `value`."""
    total = hashlib.sha256()
    for part in _contents(value, {}, 0):
        total.update(hashlib.sha256(part).digest())
    return total.hexdigest()


def _contents(value: Any, seen: dict[int, Any], depth: int) -> Iterator[bytes]:
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor):
        value = value.detach().cpu().to_dense().to(torch.complex128).numpy()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield repr(value.shape).encode() + value.tobytes()
    elif isinstance(value, str | bytes | int | float | complex | np.generic | None):
        yield repr(value).encode()
    elif id(value) not in seen and depth < _DEEPEST:
        seen[id(value)] = value  # held, so that its id is not given to another object
        for part in _parts(value):
            yield from _contents(part, seen, depth + 1)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [part for item in value.items() if not str(item[0]).startswith("__") for part in item]
    if isinstance(value, list | tuple | np.ndarray):
        return list(value.flat if isinstance(value, np.ndarray) else value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, ModuleType):
        file = vars(value).get("__file__")
        return [file_digest(Path(str(file))), vars(value)] if is_local(file) else []
    if isinstance(value, FunctionType):
        if not is_local(file := value.__code__.co_filename):
            return [value.__qualname__, getattr(value, "__wrapped__", None)]
        cells = [
            cell.cell_contents for cell in value.__closure__ or () if not repr(cell).endswith(": empty>")
        ]
        defaults = [value.__defaults__, value.__kwdefaults__]
        return [file_digest(Path(file)), *defaults, cells, vars(value), value.__globals__]
    if isinstance(value, type):
        home = sys.modules.get(value.__module__)  # a forgotten neighbour of the user's file has none
        local = home is None or is_local(getattr(home, "__file__", None))
        return [value.__qualname__, *([dict(vars(value)), value.__bases__] if local else [])]
    if hasattr(value, "state_dict"):
        return [type(value), vars(value), value.state_dict()]  # TorchScript keeps weights out of vars()
    return [type(value), getattr(value, "__dict__", None)]
