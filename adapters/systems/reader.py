"""The TOML document of a system file."""

from __future__ import annotations

import hashlib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trajcert.adapters.systems.formula import FUNCTIONS, parse_formula
from trajcert.adapters.systems.tokens import NAME, suggestion
from trajcert.adapters.text_files import decode, read_bytes
from trajcert.core.equations import Equations, Expression, State
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed, number

_KEYS = ("states", "dynamics", "equilibrium", "parameters")


def read_system(path: Path, overrides: Mapping[str, float]) -> tuple[Equations, Source]:
    """The equations in `path`, with `overrides` in place of the file's values of those parameters."""
    content = read_bytes(path)
    document = _document(path, decode(path, content).replace("\u00a0", " "))  # as pasted from a web page
    parameters = _parameters(path, document.get("parameters", {}), overrides)
    states = _states(path, document["states"], parameters)
    names: dict[str, Expression] = {name: State(k) for k, name in enumerate(states)}
    dynamics = _formulas(path, "dynamics", document["dynamics"], states, {**names, **parameters})
    point = _formulas(path, "equilibrium", document.get("equilibrium", [0] * len(states)), states, parameters)
    source = Source(str(path.resolve()), hashlib.sha256(content).hexdigest())
    return Equations(states, dynamics, point), source


def _document(path: Path, text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
        repr(document)  # raises on an integer too long for any message to show
    except (ValueError, RecursionError) as error:
        cause = "nested too deeply" if isinstance(error, RecursionError) else error
        place = re.search(r"at line (\d+)", str(cause))
        shown = " That line is " + repr(text.split("\n")[int(place[1]) - 1][:80]) + "." if place else ""
        raise InputError(
            f"{path}: not a TOML file ({cause}).{shown} Write NAME = VALUE. Formulas go in double quotes."
        ) from error
    for key in document:
        if key not in _KEYS:
            raise InputError(f"{path}: unknown key {key!r}. {suggestion(key, _KEYS)}Use {listed(_KEYS)}.")
    parameters = document.get("parameters")
    for key in _KEYS:
        if isinstance(parameters, dict) and key in parameters:
            raise InputError(f"{path}: {key!r} stands below [parameters]. Move it above that line.")
    for key, example in (("states", '["x", "v"]'), ("dynamics", '["v", "-x - v"]')):
        if key not in document:
            raise InputError(f"{path}: has no {key!r}. Add a line such as {key} = {example}.")
    return document


def _parameters(path: Path, table: Any, overrides: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(table, dict):
        raise InputError(f"{path}: 'parameters' is no table. Write [parameters], then NAME = NUMBER lines.")
    for name in table:
        _check_name(path, "parameter", name)
    for name in overrides:
        if name not in table:
            known = f"Its parameters are {listed(table)}." if table else "Add it under [parameters]."
            raise InputError(f"--param {name!r} is no parameter of {path}. {suggestion(name, table)}{known}")
    return {name: number(f"{path}: parameter {name!r}", v) for name, v in {**table, **overrides}.items()}


def _states(path: Path, names: Any, parameters: Mapping[str, float]) -> tuple[str, ...]:
    if not isinstance(names, list) or not names:
        raise InputError(f'{path}: \'states\' is {names!r}. Give a list of names, such as ["x", "v"].')
    seen = set(parameters)
    for name in names:
        _check_name(path, "state", name)
        if name in seen:
            raise InputError(
                f"{path}: {name!r} is declared twice. Give each state and parameter its own name."
            )
        seen.add(name)
    return tuple(names)


def _check_name(path: Path, role: str, name: Any) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"{path}: {name!r} cannot name a {role}. Use a letter, then letters, digits or _.")
    if name in (*FUNCTIONS, "pi"):
        raise InputError(f"{path}: {name!r} is built in, so it cannot name a {role}. Choose another name.")


def _formulas(
    path: Path, key: str, entries: Any, states: tuple[str, ...], names: Mapping[str, Expression]
) -> tuple[Any, ...]:
    if not isinstance(entries, list) or len(entries) != len(states):
        found = f"has {len(entries)} entries" if isinstance(entries, list) else "is no list"
        raise InputError(f"{path}: {key!r} {found}. Give a list with one entry for each of {listed(states)}.")
    places = (f"{path}: {key} of {state!r}" for state in states)
    return tuple(
        parse_formula(entry, names, place) if isinstance(entry, str) else number(place, entry)
        for entry, place in zip(entries, places, strict=True)
    )
