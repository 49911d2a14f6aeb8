"""Tables and figures as the page shows them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from benchmarks.isolation import Record

NONE = "–"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def figure(value: float | None, style: str = ".3g") -> str:
    return NONE if value is None else format(value, style)


def seconds(record: Record) -> str:
    return f"{record['seconds']:.1f}" + (" (time limit)" if record.get("timed_out") else "")


def if_certified(record: Record, name: str, style: str = ".3g") -> str:
    """A run that did not certify the whole box still has a rate, for part of it: that must not be shown."""
    return figure(record[name], style) if record["verdict"] == "certified" else NONE


def flags(options: Record) -> str:
    def shown(value: object) -> str:
        return ",".join(map(shown, value)) if isinstance(value, list) else str(value)

    return (
        "`" + " ".join(f"--{name.replace('_', '-')} {shown(value)}" for name, value in options.items()) + "`"
    )
