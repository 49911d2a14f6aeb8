"""The steps of an audit, in order."""

from __future__ import annotations

import torch

from trajcert.audit.replay import replay_faults
from trajcert.audit.result import Audit
from trajcert.audit.runs import breaking_runs, refutation_holds
from trajcert.audit.stated import Stated, figure_faults
from trajcert.audit.witnesses import BrokenEvidenceError, rebuild
from trajcert.core.certificate import Certificate
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.tensors import pick_device
from trajcert.core.threads import batch_threads


@batch_threads()
def verify(certificate: Certificate, inputs: Inputs, new: Rollouts | None, clock: Clock) -> Audit:
    with torch.inference_mode():
        return _verify(certificate, inputs, new, clock)


def _verify(certificate: Certificate, inputs: Inputs, new: Rollouts | None, clock: Clock) -> Audit:
    device, faults = pick_device(inputs.settings.device), figure_faults(certificate)
    confirmed: list[str] = []
    broken: dict[str, str] = {}
    if not faults and certificate.verdict == "refuted":
        if refutation_holds(certificate, inputs, device, clock):
            confirmed.append("The run that it names goes a full tau without a decayed return.")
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
            f"Its {len(stated.cover.cells):,} cells tile the box, enclose the eps-ball and give the coverage."
        )
        stated.map_region()
        try:
            faults = replay_faults(stated, rebuild(stated, inputs, clock), clock.report)
        except BrokenEvidenceError as error:
            faults = [str(error)]
        if not faults:
            confirmed.append(
                f"All {len(stated.certified):,} certified cells decay at the stated rate, land in the "
                "certified set and keep within the stated overshoot and precision."
            )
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
