"""The steps of an audit, in order."""

from __future__ import annotations

from dataclasses import replace
from types import ModuleType

import torch

from trajcert.audit.replay import ball_faults, replay_faults
from trajcert.audit.result import Audit
from trajcert.audit.runs import breaking_runs
from trajcert.audit.settling import is_late, label_faults, settling_faults
from trajcert.audit.stated import Stated, figure_faults, problem_of
from trajcert.core.certificate import Certificate
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.tensors import pick_device
from trajcert.core.threads import batch_threads
from trajcert.core.validation import listed
from trajcert.evidence.base import BrokenEvidenceError
from trajcert.proof.refutation import refute

# A refuting start on a side of the box may be stored this share outside it.
_ROOM = 1e-6


@batch_threads()
@torch.inference_mode()
def verify(
    certificate: Certificate, kind: ModuleType, inputs: Inputs, new: Rollouts | None, clock: Clock
) -> Audit:
    """`kind` is the module of the evidence that the recorded settings and inputs give."""
    try:
        return _verify(certificate, kind, inputs, new, clock)
    except BrokenEvidenceError as error:
        return Audit(verdict=certificate.verdict, faults=(str(error),), confirmed=())


def _check_labels(certificate: Certificate, inputs: Inputs) -> None:
    """What a reader takes from the certificate must be what the replay rests on."""
    source = inputs.rollouts or inputs.equations
    if source is not None and source.states != certificate.states:
        raise BrokenEvidenceError(f"The inputs have other states: {listed(source.states)}.")
    if certificate.evidence != inputs.settings.bounds:
        raise BrokenEvidenceError(
            f"The evidence is stated as {certificate.evidence}, but it is {inputs.settings.bounds}."
        )


def _refutes(certificate: Certificate, kind: ModuleType, inputs: Inputs, clock: Clock) -> bool:
    problem = replace(problem_of(certificate), alpha=inputs.settings.alpha)
    if not certificate.refutation:
        return False
    track = kind.refuting_run(certificate, problem, inputs, clock)
    if "signal" in certificate.refutation:
        return is_late(track, certificate, problem.frame, inputs.settings, _ROOM)
    return refute(track, problem, _ROOM) is not None


def _verify(
    certificate: Certificate, kind: ModuleType, inputs: Inputs, new: Rollouts | None, clock: Clock
) -> Audit:
    _check_labels(certificate, inputs)
    device, faults = pick_device(inputs.settings.device), figure_faults(certificate)
    faults = faults or label_faults(certificate, inputs.settings)
    confirmed: list[str] = []
    broken: dict[str, str] = {}
    if not faults and certificate.verdict == "refuted":
        if _refutes(certificate, kind, inputs, clock):
            late = "signal" in (certificate.refutation or {})
            how = "is outside the band after --within" if late else "goes a full tau without a decayed return"
            confirmed.append(f"The run that it names {how}.")
        else:
            faults.append("The run that it names does not refute the claim.")
    if not faults and certificate.alpha is None:
        if new is not None:
            raise InputError(
                "The certificate certifies no state, so there is no claim to test new logs against."
            )
        confirmed.append("It certifies no state, and claims none.")
    elif not faults and not (faults := (stated := Stated.of(certificate, device)).geometry_faults()):
        confirmed.append(
            f"Its {len(stated.tiling.cells):,} cells tile the box, enclose the eps-ball and give the "
            "coverage."
        )
        rebuilt = kind.rebuild(certificate, stated.tiling.problem, inputs, clock)
        if certificate.ball_radius is not None:
            clock.report("Proving the ball again", None)
            if not (faults := ball_faults(stated, rebuilt.ball)):
                confirmed.append("The norm falls at the stated rate throughout the ball.")
        faults = faults or replay_faults(stated, rebuilt, clock.report)
        if not faults and len(stated.certified):
            confirmed.append(
                f"All {len(stated.certified):,} certified cells decay at the stated rate, land in the "
                "certified set and keep within the stated overshoot and precision."
            )
        if not faults and certificate.settling:
            clock.report("Timing the settling again", None)
            if not (faults := settling_faults(stated, rebuilt, inputs.settings)):
                confirmed.append("The tubes give each state's band, settling time and range.")
        faults += rebuilt.corrections if faults else ()
        if new is not None:
            broken, tested = breaking_runs(stated, new)
            faults += [f"Run {name} {how}." for name, how in broken.items()]
            if not tested:
                faults.append(
                    f"None of the {len(new):,} new runs passes through the certified set, so they test "
                    "nothing."
                )
            elif not broken:
                confirmed.append(
                    f"{tested:,} of the {len(new):,} new runs pass through the certified set; none "
                    "breaks the claim."
                )
    return Audit(
        verdict=certificate.verdict,
        faults=tuple(faults),
        confirmed=tuple(confirmed),
        breaking_runs=tuple(broken),
    )
