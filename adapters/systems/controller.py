"""The [controller] of a system file: a law or a network, as expressions of the states."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trajcert.adapters.systems.scope import Scope
from trajcert.adapters.systems.signals import Network
from trajcert.core.equations import Expression
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed


def read_controller(
    table: Mapping[str, Any], scope: Scope, states: tuple[str, ...], network: Any
) -> tuple[tuple[Expression, ...], tuple[Source, ...]]:
    """Each output, and the files that a network came from. `network`, if given, replaces the table's."""
    path, outputs = scope.path, table["outputs"]
    if "law" in table:
        if "network" in table or network is not None:
            raise InputError(f"{path}: [controller] has a 'law', and a network is given too. Keep only one.")
        if "inputs" in table:
            raise InputError(
                f"{path}: 'inputs' lists what a network sees, and a 'law' needs none. Remove it."
            )
        return scope.formulas("law", table["law"], outputs), ()
    seen = table.get("inputs", list(states))
    if not isinstance(seen, list) or not seen:
        raise InputError(f'{path}: \'inputs\' is {seen!r}. Give a list of formulas, such as ["sin(x)", "v"].')
    inputs = tuple(scope.formula(f"entry {k} of 'inputs'", entry) for k, entry in enumerate(seen, 1))
    loaded = _open(_beside(path, table.get("network")) if network is None else network)
    name = loaded.sources[0].name
    if loaded.inputs not in (None, len(inputs)):
        raise InputError(
            f"{path}: the network {name} takes {loaded.inputs} inputs, but is given {len(inputs)}: "
            f"{listed(seen)}. List the {loaded.inputs} that it expects as 'inputs', below [controller]."
        )
    values = loaded.apply(inputs)
    if len(values) != len(outputs):
        raise InputError(
            f"{path}: the network {name} has {len(values)} outputs, but 'outputs' names {len(outputs)}. "
            "Give each output a name, in the network's order."
        )
    return values, loaded.sources


def _beside(path: Path, name: Any) -> Path:
    if name is None:
        raise InputError(
            f"{path}: [controller] has neither a 'law' nor a 'network'. Add a line such as "
            'law = ["-2*x - v"] or network = "policy.onnx", or give --network.'
        )
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"{path}: 'network' is {name!r}. Give the name of an ONNX file, in double quotes.")
    return path.parent / name


def _open(network: Any) -> Network:
    if isinstance(network, str | os.PathLike):
        from trajcert.adapters.systems.onnx_file import read_onnx

        return read_onnx(Path(network))
    from trajcert.adapters.systems.sequential import read_sequential

    return read_sequential(network)
