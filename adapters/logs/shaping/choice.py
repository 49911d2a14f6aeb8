"""What --states means in a log that has more structure than columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from trajcert.adapters.logs.columns.names import matching
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source
from trajcert.core.validation import listed

_MOST_LISTED = 60


def expand(source: Source, wanted: Iterable[str], names: Collection[str]) -> tuple[str, ...]:
    """The names that `wanted` stands for: that of a vector, a struct or a topic means all that it holds."""
    chosen: list[str] = []
    for name in wanted:
        found = meant(name, names)
        if not found:
            near = [n for n in names if within(n, dotted(name).partition(".")[0])]
            raise InputError(
                f"{source.name}: has no {name!r}. Give --states some of {choices(near or names)}."
            )
        if len(found) > 1 and not _by_path(name, names):
            raise InputError(f"{source.name}: {name!r} may mean each of {listed(found)}. Give it in full.")
        chosen += found
    return tuple(dict.fromkeys(chosen))


def meant(name: str, names: Collection[str]) -> list[str]:
    """Those of `names` that the user may mean by `name`."""
    return _by_path(name, names) or _by_last_part(name, names)


def _by_path(name: str, names: Collection[str]) -> list[str]:
    return [name] if name in names else [n for n in names if within(n, dotted(name))]


def _by_last_part(name: str, names: Collection[str]) -> list[str]:
    return matching(name, names) or [n for n in names if matching(name, [n.rpartition(".")[2]])]


def dotted(name: str) -> str:
    return re.sub(r"\[(\d+)\]", r".\1", name)


def within(name: str, group: str) -> bool:
    return name == group or name.startswith(f"{group}.")


def choices(names: Collection[str]) -> str:
    """A long list shrinks to its groups, so that nothing is hidden."""
    if len(names) <= _MOST_LISTED:
        return listed(names)
    groups = dict.fromkeys(name.partition(".")[0] for name in names)
    if len(groups) == 1:
        return listed(names)
    return f"{listed(groups)} (each means all its fields; NAME.? lists them)"


def undecided(source: Source, names: Collection[str]) -> InputError:
    if not names:
        return InputError(f"{source.name}: holds no numeric signal. Record the log again, or leave it out.")
    return InputError(
        f"{source.name}: the states are not plain to see. Give --states some of {choices(names)}."
    )
