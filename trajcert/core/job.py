"""One call of `certify` or `roa` in a batch, and what came of it."""

from __future__ import annotations

import hashlib
import math
import re
from dataclasses import dataclass
from typing import Any, Literal

from trajcert.core.text import printable

JOBS = "jobs"  # the folder that holds a folder per job

_LONGEST_SLUG = 48

Outcome = Literal["passed", "failed", "error"]


@dataclass(frozen=True)
class Job:
    """Its paths are relative to the job file."""

    name: str  # unique in the batch, and printable
    group: str  # the name of the [[job]] that it came from
    match: str | None  # what `each` matched
    swept: dict[str, Any]  # by keys such as "alpha" or "parameters.kp"
    task: str
    logs: tuple[str, ...]
    options: dict[str, Any]
    expect: tuple[str, ...]

    @property
    def folder(self) -> str:
        """Below the output folder. The digest keeps names apart that differ in case or punctuation."""
        slug = re.sub(r"[^a-z0-9]+", "-", self.name.lower())[:_LONGEST_SLUG].strip("-") or "job"
        return f"{JOBS}/{slug}-{hashlib.sha256(self.name.encode()).hexdigest()[:12]}"


@dataclass(frozen=True)
class Result:
    """Fields of the job's certificate. With no verdict the job broke down, and `reason` says how."""

    reason: str
    verdict: str | None = None
    alpha: float | None = None
    overshoot: float | None = None
    precision: float | None = None
    coverage: float | None = None
    logged: int | None = None
    simulated: int | None = None
    seconds: float | None = None
    reused: bool = False


Done = list[tuple[Job, Result]]


def outcome(job: Job, result: Result) -> Outcome:
    if result.verdict is None:
        return "error"
    return "passed" if result.verdict in job.expect else "failed"


def value_text(value: Any) -> str:
    """A swept value as a job's name shows it."""
    if isinstance(value, list):
        return f"[{','.join(map(value_text, value))}]"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def assignments(swept: dict[str, Any]) -> list[str]:
    return [f"{key.removeprefix('parameters.')}={value_text(value)}" for key, value in swept.items()]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def swept_keys(done: Done) -> list[str]:
    return list(dict.fromkeys(key for job, _ in done for key in job.swept))


def reason_text(result: Result) -> str:
    """It may quote a program's stderr, with characters that neither XML nor UTF-8 can hold."""
    return "\n".join(map(printable, result.reason.split("\n")))
