"""Examine equations, naming first any fault at their equilibrium: a centre, a growing mode or a drift."""

from __future__ import annotations

from trajcert.core.certificate import Task
from trajcert.core.problem import Problem
from trajcert.core.settings import Settings
from trajcert.core.text import describe
from trajcert.engine.finding import Finding
from trajcert.engine.from_simulation import examine_simulated, refuted_from
from trajcert.evidence.interval.diagnosis import Diagnosis, diagnose
from trajcert.evidence.interval.evidence import EquationEvidence
from trajcert.search.strategy import SUSPECTS

_LISTED = 4  # eigenvalues
_NEGLIGIBLE = 1e-7  # a real part this small beside the imaginary one is rounding


def examine_equations(
    task: Task, evidence: EquationEvidence, settings: Settings, states: tuple[str, ...]
) -> Finding:
    """Searches unless runs show that nothing can be certified."""
    problem = evidence.problem
    if evidence.doubt is not None or (found := diagnose(evidence.motion, problem, evidence.clock)) is None:
        return examine_simulated(task, evidence, settings, states)
    fault = _fault(found, problem, states)
    if found.hopeless:
        finding = Finding(task=task, evidence=evidence)
        if task == "certify" and len(found.suspects):
            suspects = found.suspects[:: 1 + len(found.suspects) // SUSPECTS]
            finding = refuted_from(suspects, finding, evidence, states) or finding
        if (run := finding.refutation) is not None:
            shown = (
                f"A simulated run from {describe(states, run['state'])} makes no return from "
                f"{run['from_time']:.6g} s to {run['to_time']:.6g} s, a full tau."
            )
            return finding.on(refuted=f"{fault} {shown} {_remedy(found)}")
        return finding.on(obstacle=f"{fault} {_remedy(found)}")
    finding = examine_simulated(task, evidence, settings, states)
    if finding.claim is None and finding.verdict == "inconclusive":
        return finding.on(obstacle=f"{fault} {_remedy(found)}")
    aside = " So runs need not come to rest inside the eps-ball." if finding.claim is not None else ""
    return finding.on(remarks=(*finding.grounds.remarks, fault + aside))


def _fault(found: Diagnosis, problem: Problem, states: tuple[str, ...]) -> str:
    where, state = describe(states, problem.frame.origin), states[found.state]
    if found.fault == "drift":
        return (
            f"{where} is no equilibrium: there the states change by {describe(states, found.residual)} per "
            "second."
        )
    first, values = found.eigenvalues[0], _eigenvalues(found)
    if found.timing != "flow":
        step = "The map" if found.timing == "map" else f"The loop, sampled every {problem.period:g} s,"
        kind = "is unstable" if found.fault == "growth" else "has a mode that does not decay"
        return (
            f"{step} {kind} at the equilibrium, mostly in {state}: its spectral radius is {abs(first):.6g}, "
            f"from {values}, and must be below 1."
        )
    if found.fault == "growth":
        return (
            f"The equilibrium is unstable: its linearisation has {values}, so a mode grows, mostly in "
            f"{state}."
        )
    if first.imag:
        return (
            f"The linearisation at the equilibrium is a centre: it has {values}, an undamped swing, mostly "
            f"in {state}."
        )
    return f"The linearisation at the equilibrium has {values}: it does not pull {state} back."


def _remedy(found: Diagnosis) -> str:
    """Never to search longer, since the fault is in the system or in the question."""
    if not found.at_any_rate:
        seen = (
            "Runs near it come closer too slowly for this rate."
            if found.hopeless
            else "No return near it was proven."
        )
        return f"{seen} Try a larger --eps, or a lower --alpha if you gave one."
    if found.fault == "drift":
        return "Correct the equations, or give the point at which they rest with --equilibrium."
    change = (
        "Check the signs and gains in the equations" if found.fault == "growth" else "Add damping or feedback"
    )
    if found.timing == "sampled":
        change = "Try a shorter --period, or retune the law"
    return (
        f"Runs from just outside the eps-ball do not come closer, so no search can help. {change}. If a "
        "small lasting motion is acceptable, give an --eps that holds it."
    )


def _eigenvalues(found: Diagnosis) -> str:
    shown = []
    for value in found.eigenvalues[found.eigenvalues.imag >= 0][:_LISTED]:
        real = "" if abs(value.real) < _NEGLIGIBLE * value.imag else f"{value.real:.4g} "
        shown.append(f"{real}±{' ' * bool(real)}{value.imag:.4g}i" if value.imag else f"{value.real + 0:.4g}")
    more = " and more" if (found.eigenvalues.imag >= 0).sum() > _LISTED else ""
    return f"the eigenvalue{'s' * (len(found.eigenvalues) > 1)} {', '.join(shown)}{more}"
