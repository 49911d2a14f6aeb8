"""From a system file to its equations."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trajcert.adapters.systems.controller import read_controller
from trajcert.adapters.systems.document import declare, name_list, parse_document
from trajcert.adapters.systems.scope import Scope
from trajcert.adapters.systems.tokens import suggestion
from trajcert.adapters.text_files import decode, read_bytes
from trajcert.core.equations import Equations, Expression, State
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed, number, positive

_OWN_OUTPUT = "is an output of the controller, so the controller cannot use it. Use the states."


def read_system(
    path: Path, overrides: Mapping[str, float], network: Any = None, period: float | None = None
) -> tuple[Equations, tuple[Source, ...]]:
    """The equations in `path`, and the files that they came from, `path` first.

    `overrides` replace the file's values of those parameters. `network`, an ONNX file or a
    `torch.nn.Sequential`, and `period` replace the controller's.
    """
    content = read_bytes(path)
    text = decode(path, content).replace("\u00a0", " ")  # as pasted from a web page
    document = parse_document(path, text)
    states, outputs = _declared(path, document)
    constants = Scope(path, _parameters(path, document.get("parameters", {}), overrides))
    point = constants.formulas("equilibrium", document.get("equilibrium", [0] * len(states)), states)
    period = _period(constants, document, period)
    names = {**{name: State(k) for k, name in enumerate(states)}, **constants.names}
    definitions = document.get("definitions", {})

    control: tuple[Expression, ...] = ()
    sources: tuple[Source, ...] = ()
    if outputs:
        scope = Scope(path, names, dict.fromkeys(outputs, _OWN_OUTPUT)).with_definitions(definitions)
        control, sources = read_controller(document["controller"], scope, states, network)
    elif network is not None:
        raise InputError(f'{path}: has no [controller] for --network. Add one, with outputs = ["u"].')
    held = control if period is not None and "dynamics" in document else ()
    inputs = [State(len(states) + k) for k in range(len(held))] or control
    scope = Scope(path, names | dict(zip(outputs, inputs, strict=True))).with_definitions(definitions)
    key = "next" if "next" in document else "dynamics"
    equations = Equations(states, scope.formulas(key, document[key], states), point, period, held)
    return equations, (Source(str(path.resolve()), hashlib.sha256(content).hexdigest()), *sources)


def _declared(path: Path, document: Mapping[str, Any]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The states and the controller's outputs, once every name of the file is seen to be its own."""
    states = name_list(path, "states", document["states"], '["x", "v"]')
    controller = document.get("controller")
    outputs = () if controller is None else name_list(path, "outputs", controller.get("outputs"), '["u"]')
    declared: set[str] = set()
    declare(path, "a parameter", document.get("parameters", {}), declared)
    declare(path, "a state", states, declared)
    declare(path, "an output", outputs, declared)
    declare(path, "a definition", document.get("definitions", {}), declared)
    return states, outputs


def _parameters(path: Path, table: Mapping[str, Any], overrides: Mapping[str, float]) -> dict[str, float]:
    for name in overrides:
        if name not in table:
            known = f"Its parameters are {listed(table)}." if table else "Add it under [parameters]."
            raise InputError(f"--param {name!r} is no parameter of {path}. {suggestion(name, table)}{known}")
    return {name: number(f"{path}: parameter {name!r}", v) for name, v in {**table, **overrides}.items()}


def _period(constants: Scope, document: Mapping[str, Any], asked: float | None) -> float | None:
    path = constants.path
    of_map, of_controller = (
        positive(f"{path}: 'period'", constants.formula("period", table["period"]))
        if "period" in table
        else None
        for table in (document, document.get("controller", {}))
    )
    if "dynamics" in document:
        if asked is not None and "controller" not in document:
            raise InputError(
                f"--period has nothing to act on: {path} has 'dynamics' and no [controller]. "
                "Move the control law into a [controller], or drop --period."
            )
        return asked or of_controller
    if of_map is None:
        raise InputError(f"{path}: a map needs the seconds per step. Add period = SECONDS beside 'next'.")
    if of_controller not in (None, of_map):
        raise InputError(
            f"{path}: the controller's 'period' is {of_controller:g}, but the map's is {of_map:g}. "
            "The controller of a map acts at every step, so remove its 'period'."
        )
    if asked not in (None, of_map):
        raise InputError(
            f"--period is {asked:g}, but the formulas of {path} are for steps of {of_map:g} s. "
            "To vary that, make it a parameter of both 'period' and 'next', and give --param."
        )
    return of_map
