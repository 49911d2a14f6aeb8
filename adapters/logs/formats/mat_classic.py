"""The variables of a .mat file up to version 7, decoded in a process of their own.

SciPy's decoder follows damaged type codes unchecked, which kills the process that runs it. This file is also
that process's script, so it imports nothing from trajcert.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

# By full name, each array, or the class of an object that only MATLAB can decode.
Leaves: TypeAlias = Iterator[tuple[str, Any]]

_ONE_AT_A_TIME = threading.Lock()


def classic_leaves(path: Path) -> dict[str, Any]:
    with _ONE_AT_A_TIME:
        decoder = _decoder(os.getpid())
        assert decoder.stdin
        assert decoder.stdout
        try:
            pickle.dump(str(path.resolve()), decoder.stdin)
            decoder.stdin.flush()
            answer = pickle.load(decoder.stdout)
        except BaseException as error:  # after Ctrl-C too, or the next file would get this one's answer
            _stop(decoder)
            _decoder.cache_clear()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise ValueError("it crashed the decoder") from error
            raise
    if isinstance(answer, str):
        raise ValueError(answer)
    return answer


@cache
def _decoder(_owner: int) -> subprocess.Popen[bytes]:
    """One serves all the files of a process, since starting it takes longer than reading a file."""
    pipe = subprocess.PIPE
    decoder = subprocess.Popen(
        [sys.executable, "-P", __file__], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
    )
    atexit.register(_stop, decoder)
    return decoder


def _stop(decoder: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), decoder:
        decoder.kill()


def _serve() -> None:
    while True:
        path = Path(pickle.load(sys.stdin.buffer))  # fails, and so ends this process, once the caller is gone
        answer: dict[str, Any] | str
        try:
            answer = dict(_classic_file(path))
        except Exception as error:  # noqa: BLE001 (the caller raises it)
            answer = str(error) or type(error).__name__
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def numbered(name: str, items: list[Any]) -> list[tuple[str, Any]]:
    return [(name, items[0])] if len(items) == 1 else [(f"{name}.{k}", v) for k, v in enumerate(items, 1)]


def _classic_file(path: Path) -> Leaves:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if matfile_version(file)[0] > 0:
            # SciPy gives every object the name None, so of several in one file it would keep only the last.
            for _, variable in varmats_from_mat(file):
                yield from _variables(variable)
        elif any(name == "Aclass" for name, *_ in whosmat(file)):
            # A Modelica tool's result, whose text is needed too, and may be stored by columns.
            stored = loadmat(file, chars_as_strings=False)
            yield from ((name, value) for name, value in stored.items() if not name.startswith("__"))
        else:
            yield from _variables(file)


def _variables(file: BinaryIO) -> Leaves:
    from scipy.io import loadmat

    # Whole doubles are stored as integers; mat_dtype restores them, but drops imaginary parts.
    stored, restored = loadmat(file), loadmat(file, mat_dtype=True)
    names = [name for name in stored if not name.startswith("__")]
    complex_names = {n for name in names for n, leaf in _classic(name, stored[name]) if np.iscomplexobj(leaf)}
    for name in names:
        yield from ((n, leaf) for n, leaf in _classic(name, restored[name]) if n not in complex_names)


def _classic(name: str, value: Any) -> Leaves:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        own_name, _, kind = (as_text(part) for part in tuple(value.ravel()[0])[:3])
        yield own_name if name == "None" else name, kind
    elif isinstance(value, MatlabObject):
        yield name, value.classname
    elif isinstance(value, str) and value.startswith("Read error"):  # what scipy puts in a variable's place
        raise ValueError(value)
    elif not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction):
        return
    elif value.dtype.names:
        for label, item in numbered(name, list(value.ravel("F"))):
            for field in value.dtype.names:
                yield from _classic(f"{label}.{field}", item[field])
    elif value.dtype == object:
        for label, item in numbered(name, list(value.ravel("F"))):
            yield from _classic(label, item)
    elif value.dtype.kind in "fiuc":
        yield name, value.astype(value.dtype.newbyteorder("="), copy=False)


def as_text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


if __name__ == "__main__":
    _serve()
