"""Add to an audit what the attacks find."""

from __future__ import annotations

from dataclasses import replace

from trajcert.audit.attack.logs import logged_breaches
from trajcert.audit.attack.search import THOROUGH, THOROUGH_ON_SIMULATOR, attack
from trajcert.audit.result import Audit
from trajcert.core.certificate import Certificate
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Progress
from trajcert.core.rollouts import Rollouts
from trajcert.core.text import counted

# Runs that were followed for less than this share of the intended time are said to be cut short.
_COMPLETE = 0.9


def with_attacks(
    audit: Audit, certificate: Certificate, inputs: Inputs, new: Rollouts | None, report: Progress
) -> Audit:
    """On the equations, the simulator and the logs, as far as `inputs` has them.

    An audit that has already failed is left as it is, since its certificate may make no sense.
    """
    if not audit.passed or certificate.alpha is None:
        return audit
    faults, confirmed = [], []
    breaking: tuple[str, ...] = ()
    promises = "the envelope, the ranges and the bands" if certificate.settling else "the envelope"
    for source, target, effort in (
        ("the equations, integrated apart from the proof", inputs if inputs.equations else None, THOROUGH),
        ("the simulator", replace(inputs, equations=None) if inputs.rig else None, THOROUGH_ON_SIMULATOR),
    ):
        if target is None:
            continue
        report("Searching for a run that breaks the claim", None)
        result = attack(certificate, target, effort)
        if result.breach is not None:
            faults.append(f"The claim fails on {source}. {result.breach}")
        elif not result.tested:
            faults.append(f"The claim could not be tested on {source}: no run came from a certified start.")
        else:
            short = f" of the intended {result.duration:.3g} s" * (
                result.watched < _COMPLETE * result.duration
            )
            confirmed.append(
                f"{counted(result.tested, 'run')} of {source}, followed for {result.watched:.3g} s{short}, "
                f"keep within {promises}. Past its first instants, the worst uses {result.closest:.0%} of "
                "the envelope."
            )
    if inputs.rollouts is not None:
        report("Holding the runs against the claim", None)
        broken, tested = logged_breaches(certificate, inputs.rollouts)
        faults += [f"Run {name} {how}." for name, how in broken.items()]
        if tested and not broken:
            confirmed.append(
                f"The {counted(tested, 'recorded run')} that meet the certified set keep within {promises}."
            )
    if new is not None:
        broken = logged_breaches(certificate, new)[0]
        faults, breaking = [*faults, *(f"Run {name} {how}." for name, how in broken.items())], tuple(broken)
    return replace(
        audit, faults=tuple(faults), confirmed=(*audit.confirmed, *confirmed), breaking_runs=breaking
    )
