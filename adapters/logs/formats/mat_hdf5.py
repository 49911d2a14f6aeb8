"""The variables of a .mat file of version 7.3, which is HDF5."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from trajcert.adapters.extras import import_extra
from trajcert.adapters.logs.formats.mat_classic import Leaves, as_text, numbered
from trajcert.core.rollouts import Source

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


def hdf5_leaves(path: Path, source: Source) -> Leaves:
    h5py = import_extra("h5py", "matlab", f"{source.name}: reading it")
    with h5py.File(path, "r") as file:
        for name, node in _children(h5py, file):
            if not name.startswith("#"):
                yield from _hdf5(h5py, name, node)


def _children(h5py: Any, group: Any) -> list[tuple[str, Any]]:
    """In the order of a struct's fields. Links are not followed: the hash covers this file only."""
    fields = group.attrs.get("MATLAB_fields", ())
    if isinstance(fields, h5py.Reference):  # names too long for an attribute are stored apart
        fields = group.file[fields][()].ravel()
    order = dict.fromkeys([*(b"".join(name).decode() for name in fields), *group])
    return [(n, group[n]) for n in order if isinstance(group.get(n, getlink=True), h5py.HardLink)]


def _hdf5(h5py: Any, name: str, node: Any) -> Leaves:
    kind = as_text(node.attrs.get("MATLAB_class", ""))
    if "MATLAB_object_decode" in node.attrs:
        yield name, kind
    elif "MATLAB_sparse" in node.attrs or "MATLAB_empty" in node.attrs:
        return
    elif isinstance(node, h5py.Group):
        for field, child in _children(h5py, node):
            # An array of structs keeps, per field, references that have no class of their own.
            if "MATLAB_class" not in child.attrs and getattr(child, "dtype", None) == h5py.ref_dtype:
                for label, reference in numbered(name, list(child[()].ravel())):
                    yield from _hdf5(h5py, f"{label}.{field}", node.file[reference])
            else:
                yield from _hdf5(h5py, f"{name}.{field}", child)
    elif node.external or node.is_virtual:
        raise ValueError(f"{name!r} is stored in another file")
    elif kind == "cell":
        for label, reference in numbered(name, list(node[()].ravel())):
            yield from _hdf5(h5py, label, node.file[reference])
    elif kind in _NUMERIC and node.dtype.kind in "fiu":
        yield name, node[()].T  # MATLAB stores columns first
