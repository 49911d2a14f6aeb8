"""Say why a stored certificate fails that reaches beyond its logs."""

from __future__ import annotations

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.text import describe
from trajcert.evidence.base import BrokenEvidenceError, Replay
from trajcert.evidence.estimated.surroundings import Surroundings
from trajcert.proof.returns import Goal, Returns

_WHY = (
    "A saturation or an end stop could hide out there, so the fit is no evidence for them. Earlier versions "
    "of trajcert certified such cells. Certify again, which asks for the runs that would surround them."
)


def check_starts(certificate: Certificate, surroundings: Surroundings) -> None:
    frame, cells = surroundings.problem.frame, certificate.cells.filter(status="certified")
    center = cells["center"].to_numpy()
    beyond = ~surroundings.hold(frame.unit(center), cells["half_width"].to_numpy() / frame.scale)
    if beyond.any():
        furthest = center[beyond][surroundings.for_starts.excess(frame.unit(center[beyond])).argmax()]
        raise BrokenEvidenceError(
            f"{beyond.sum():,} of {len(beyond):,} certified cells lie beyond the logs, such as that at "
            f"{describe(certificate.states, furthest)}. {_WHY}"
        )


def naming_exits(replay: Replay, unconfined: Replay) -> Replay:
    """`replay`, which raises where a cell shows no decay only because its runs leave the logs."""

    def checked(rows: Array, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        found = replay(rows, center, half, floor, goal)
        lost = found.rank >= 2
        if (
            lost.any()
            and (unconfined(rows[lost], center[lost], half[lost], floor[lost], goal).rank == 0).any()
        ):
            raise BrokenEvidenceError(f"Runs from some certified cells swing beyond the logs. {_WHY}")
        return found

    return checked
