"""Decide the task by tubes: around simulated witnesses, logged ones, or those of a driven rig."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch

from trajcert.core.certificate import Certificate, Task
from trajcert.core.inputs import Inputs
from trajcert.core.limits import TRY_SCREEN
from trajcert.core.problem import MANY_STATES
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.threads import batch_threads
from trajcert.engine.challenge import challenged, leaving_room
from trajcert.engine.diagnoses import examine_equations
from trajcert.engine.exhibits import exhibits_of
from trajcert.engine.finding import Finding, certificate_of
from trajcert.engine.from_logs import examine_logs
from trajcert.engine.from_simulation import examine_simulated
from trajcert.engine.loop import drive
from trajcert.engine.remarks import fallen
from trajcert.engine.settling import with_settling
from trajcert.evidence.base import SimulatedEvidence
from trajcert.evidence.interval.evidence import EquationEvidence
from trajcert.evidence.measured.kind import observe_logs
from trajcert.search.paper.method import paper_evidence


@batch_threads()
def decide_by_tubes(
    task: Task, gather: Callable[[Inputs, Clock], Any], inputs: Inputs, clock: Clock
) -> tuple[Certificate, Rollouts | None]:
    """The certificate, and the logged and saved runs on which it rests."""
    asked, whole_time = inputs, clock
    inputs, clock = leaving_room(inputs, clock)
    settings, rollouts, simulated, extras = inputs.settings, inputs.rollouts, 0, {}

    @torch.inference_mode()
    def examine(runs: Rollouts | None, improve: bool = False, more_to_come: bool = False) -> Finding:
        return examine_logs(
            task, gather(replace(inputs, rollouts=runs), clock), settings, clock, improve, more_to_come
        )

    if settings.method == "paper" or settings.bounds == "interval" or inputs.runs_at_will:
        with torch.inference_mode():
            evidence = (
                paper_evidence(task, inputs, clock) if settings.method == "paper" else gather(inputs, clock)
            )
            if isinstance(evidence, EquationEvidence) and settings.method != "paper":
                finding = examine_equations(task, evidence, settings, inputs.states)
            else:
                finding = examine_simulated(task, evidence, settings, inputs.states)
        rollouts = None
    elif inputs.rig is not None:
        rounds, last, simulated = drive(examine, inputs.rollouts, inputs.rig, settings, clock)
        finding, rollouts = last.finding, last.rollouts
        extras["batches"] = [
            {"runs": len(item.rollouts), "coverage": item.merit[0], "alpha": item.merit[1]} for item in rounds
        ]
    else:
        finding = examine(rollouts)

    with torch.inference_mode():
        finding = with_settling(finding, settings, inputs.states, clock)
    if isinstance(finding.evidence, SimulatedEvidence):
        simulated = finding.evidence.rollouts()
    finding, simulated = challenged(finding, asked, simulated, whole_time, rollouts)
    finding = _with_a_way_out(finding, inputs)
    observed = None
    if rollouts is not None:
        observed, runs = observe_logs(rollouts, finding.evidence.problem.frame.origin)
        finding = finding.on(remarks=(*finding.grounds.remarks, *fallen(runs)))
    certificate = certificate_of(
        finding, inputs.states, len(inputs.rollouts or ()) if rollouts else 0, simulated
    )
    exhibits = exhibits_of(finding, rollouts, inputs.equations) | extras
    return replace(certificate, observed=observed, exhibits=exhibits), rollouts


def _with_a_way_out(finding: Finding, inputs: Inputs) -> Finding:
    """Logs or a black box seldom cover a box of many states, however many runs are made."""
    out_of_reach = finding.evidence.kind != "interval" and len(inputs.states) >= MANY_STATES
    grounds = finding.grounds
    if not out_of_reach or finding.verdict in ("certified", "refuted") or TRY_SCREEN in grounds.obstacle:
        return finding
    return finding.on(remarks=(*grounds.remarks, TRY_SCREEN))
