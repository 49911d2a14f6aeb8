"""The one place where what was found becomes a verdict and its reason."""

from __future__ import annotations

from dataclasses import dataclass

from trajcert.core.certificate import Task, Verdict


@dataclass(frozen=True, kw_only=True)
class Grounds:
    """Each field is a sentence for the user, or None where it does not apply. The first that does decides."""

    refuted: str | None = None  # a run contradicts the claim as asked
    doubt: str | None = None  # the evidence cannot be trusted, or its claim says too little
    whole: str | None = None  # every start asked about is certified
    requests: str | None = None  # these runs are expected to help
    region: str | None = None  # some starts are certified, which is all that `roa` asks
    obstacle: str = "No further run is expected to help."
    remarks: tuple[str, ...] = ()  # what is amiss in the logs, under any verdict


def judge(task: Task, grounds: Grounds) -> tuple[Verdict, str]:
    ranked: tuple[tuple[Verdict, str | None], ...] = (
        ("refuted", grounds.refuted if task == "certify" else None),
        ("inconclusive", grounds.doubt),
        ("certified", grounds.whole),
        ("needs_rollouts", grounds.requests),
        ("certified", grounds.region if task == "roa" else None),
        ("inconclusive", grounds.obstacle),
    )
    verdict, reason = next((verdict, reason) for verdict, reason in ranked if reason is not None)
    return verdict, " ".join((reason, *grounds.remarks))
