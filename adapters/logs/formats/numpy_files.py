"""NumPy's .npy and .npz files. Nothing is unpickled, since that would run code from the file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from trajcert.adapters.logs.reading import Reading
from trajcert.adapters.logs.shaping.variables import variable_table
from trajcert.adapters.logs.table import Table
from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source


def read_numpy(path: Path, source: Source, reading: Reading) -> Table:
    with path.open("rb") as file:
        # np.load takes any other start for a pickle.
        if not file.read(6).startswith((b"\x93NUMPY", b"PK")):
            raise ValueError("it does not start as one")
        file.seek(0)
        try:
            loaded = np.load(file, allow_pickle=False)
            stored = {"x": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(
                f"{path}: holds pickled objects, which are never loaded. "
                "Save plain arrays instead: numpy.savez(file, t=t, x=x)."
            ) from error
    variables: dict[str, Array] = {}
    for name, array in stored.items():
        array = array.astype(array.dtype.newbyteorder("="), copy=False)  # noqa: PLW2901
        prefix = f"{name}." if len(stored) > 1 else ""
        variables |= {prefix + f: array[f] for f in array.dtype.names} if array.dtype.names else {name: array}
    return variable_table(source, variables, reading, first=0)
