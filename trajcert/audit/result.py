"""The result of `check`."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Audit:
    """`passed` says that the certificate states no more than its evidence shows, whatever its verdict."""

    verdict: str  # the certificate's own
    faults: tuple[str, ...]
    confirmed: tuple[str, ...]  # what was checked and holds
    breaking_runs: tuple[str, ...] = ()  # runs of the new logs that contradict the claim

    @property
    def passed(self) -> bool:
        return not self.faults
