"""The TOML document of a system file: its keys, and the names that it declares."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from trajcert.adapters.systems.formula import FUNCTIONS
from trajcert.adapters.systems.tokens import NAME, suggestion
from trajcert.core.errors import InputError
from trajcert.core.validation import listed

_AT_THE_TOP = ("states", "dynamics", "next", "equilibrium")
_TABLES = {"parameters": "NAME = NUMBER", "definitions": 'NAME = "FORMULA"', "controller": "KEY = VALUE"}
_KEYS = (*_AT_THE_TOP, "period", *_TABLES)
_OF_A_CONTROLLER = ("outputs", "law", "network", "inputs", "period")


def parse_document(path: Path, text: str) -> dict[str, Any]:
    """The document, with every key known and in its place."""
    document = _toml(path, text)
    _check_keys(f"{path}: unknown key", document, _KEYS)
    for table, line in _TABLES.items():
        entries = document.get(table, {})
        if not isinstance(entries, dict):
            raise InputError(f"{path}: {table!r} is no table. Write [{table}], then {line} lines.")
        for key in (*_AT_THE_TOP, *_TABLES):
            # A parameter may have a key's name, but only a key holds a list or a table.
            if isinstance(entries.get(key), list | dict):
                raise InputError(f"{path}: {key!r} stands below [{table}]. Move it above that line.")
    _check_keys(f"{path}: [controller] has the unknown key", document.get("controller", {}), _OF_A_CONTROLLER)
    if "states" not in document:
        raise InputError(f'{path}: has no \'states\'. Add a line such as states = ["x", "v"].')
    _check_kind(path, document)
    return document


def _toml(path: Path, text: str) -> dict[str, Any]:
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
    return document


def _check_keys(fault: str, table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{fault} {key!r}. {suggestion(key, known)}Use {listed(known)}.")


def _check_kind(path: Path, document: Mapping[str, Any]) -> None:
    if "dynamics" in document and "next" in document:
        raise InputError(
            f"{path}: has both 'dynamics' and 'next'. Keep 'dynamics' if the formulas are rates of change, "
            "or 'next' if they give the state one period later."
        )
    if "dynamics" not in document and "next" not in document:
        raise InputError(f'{path}: has no \'dynamics\'. Add a line such as dynamics = ["v", "-x - v"].')
    if "dynamics" in document and "period" in document:
        raise InputError(
            f"{path}: 'period' stands beside 'dynamics'. Move it below [controller] if the controller is "
            "sampled, or write 'next' in place of 'dynamics' for a map."
        )


def declare(path: Path, role: str, names: Iterable[Any], declared: set[str]) -> None:
    """Add `names` to `declared`, unless one is taken or is no name."""
    for name in names:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(f"{path}: {name!r} cannot name {role}. Use a letter, then letters, digits or _.")
        if name in (*FUNCTIONS, "pi"):
            raise InputError(f"{path}: {name!r} is built in, so it cannot name {role}. Choose another name.")
        if name in declared:
            raise InputError(f"{path}: {name!r} is declared twice, the second time as {role}. Rename one.")
        declared.add(name)


def name_list(path: Path, key: str, names: Any, example: str) -> tuple[str, ...]:
    if not isinstance(names, list) or not names:
        found = "missing" if names is None else repr(names)
        raise InputError(f"{path}: {key!r} is {found}. Give a list of names, such as {example}.")
    return tuple(names)
