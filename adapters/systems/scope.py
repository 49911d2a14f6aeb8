"""The names that a formula of a system file may use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trajcert.adapters.systems.formula import parse_formula
from trajcert.adapters.systems.tokens import tokenize
from trajcert.core.equations import Expression
from trajcert.core.errors import InputError
from trajcert.core.validation import listed, number

MOST_DEFINITIONS = 1000


@dataclass(frozen=True)
class Scope:
    path: Path
    names: Mapping[str, Expression]
    barred: Mapping[str, str] = field(default_factory=dict)  # names of the file that cannot be used, and why

    def formula(self, place: str, entry: Any) -> Any:
        place = f"{self.path}: {place}"
        if isinstance(entry, str):
            return parse_formula(entry, self.names, place, self.barred)
        return number(place, entry)

    def formulas(self, key: str, entries: Any, subjects: Sequence[str]) -> tuple[Any, ...]:
        """The list `entries`, which has a formula for each of `subjects`."""
        if not isinstance(entries, list) or len(entries) != len(subjects):
            found = f"has {len(entries)} entries" if isinstance(entries, list) else "is no list"
            raise InputError(
                f"{self.path}: {key!r} {found}. Give a list with one entry for each of {listed(subjects)}."
            )
        return tuple(
            self.formula(f"{key} of {subject!r}", entry)
            for entry, subject in zip(entries, subjects, strict=True)
        )

    def with_definitions(self, definitions: Mapping[str, Any]) -> Scope:
        """Each definition may use those before it. One that uses a barred name is barred too."""
        if len(definitions) > MOST_DEFINITIONS:
            raise InputError(
                f"{self.path}: has {len(definitions):,} definitions, and the limit is {MOST_DEFINITIONS:,}. "
                "Write so large a system in Python, for --simulator."
            )
        names, barred = dict(self.names), dict(self.barred)
        later = dict.fromkeys(definitions, "is defined further down. Move its line above this one.")
        for name, entry in definitions.items():
            later[name] = "is used in its own definition. Use only the definitions above it."
            words = [token.text for token in tokenize(entry)] if isinstance(entry, str) else []
            if cause := next((word for word in words if word in barred), None):
                barred[name] = (
                    barred[cause] if cause in definitions else f"uses {cause!r}, which {barred[cause]}"
                )
            else:
                names[name] = Scope(self.path, names, later).formula(f"definition of {name!r}", entry)
        return Scope(self.path, names, barred)
