"""A quick attack on a claim before it is issued, wherever runs can be made."""

from __future__ import annotations

import math
from dataclasses import replace

from trajcert.audit.attack.search import QUICK, QUICK_ON_SIMULATOR, Effort, attack
from trajcert.core.inputs import Inputs
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.engine.finding import Finding, certificate_of
from trajcert.engine.loop import DEFAULT_ROLLOUTS

# The attack may take this share of --max-rollouts, and this share of --time-limit.
_OF_RUNS, _OF_TIME = 0.1, 0.02
# Seconds that it gets even where the search overran, and the most that are set aside for equations.
_GRACE, _ENOUGH = 0.3, 1.0

_BROKEN = "The claim that the tubes gave is withdrawn, since an independent test broke it. {breach} {cause}"
_OWN_FAULT = (
    "Either the equations lose digits to rounding, or trajcert has a fault: please report it, with the "
    "system file and the flags."
)
_ASSUMPTION = (
    "So an assumption fails: the dynamics may have a feature that the runs missed, or a given bound may be "
    "too small. Add runs from near that start, lower --resolution, or raise --lipschitz."
)


def _effort(inputs: Inputs) -> Effort:
    return QUICK if inputs.settings.bounds == "interval" else QUICK_ON_SIMULATOR


def _most_runs(inputs: Inputs) -> float:
    settings = inputs.settings
    driven = not (settings.bounds == "interval" or settings.method == "paper" or inputs.runs_at_will)
    return settings.max_rollouts or (DEFAULT_ROLLOUTS if driven else math.inf)


def leaving_room(inputs: Inputs, clock: Clock) -> tuple[Inputs, Clock]:
    """With the budgets that are left for the search."""
    if inputs.rig is None and inputs.equations is None:
        return inputs, clock
    if (most := _most_runs(inputs)) < math.inf:
        runs = int(most) - min(_effort(inputs).runs, math.ceil(_OF_RUNS * (most - 1)))
        inputs = replace(inputs, settings=replace(inputs.settings, max_rollouts=runs))
    seconds = min(_OF_TIME * clock.limit, math.inf if inputs.equations is None else _ENOUGH)
    return inputs, replace(clock, limit=clock.limit - seconds) if seconds < math.inf else clock


def challenged(
    finding: Finding, inputs: Inputs, simulated: int, clock: Clock, runs: Rollouts | None
) -> tuple[Finding, int]:
    """The finding, without its claim if a run breaks that; and how many runs have now been simulated."""
    if finding.claim is None or (inputs.rig is None and inputs.equations is None):
        return finding, simulated
    clock.report("Testing the claim on further runs", None)
    certificate, runs_left = certificate_of(finding, inputs.states, 0, 0), _most_runs(inputs) - simulated
    result = attack(
        certificate,
        replace(inputs, rollouts=runs),
        _effort(inputs),
        max(runs_left, 0),
        max(clock.left, _GRACE),
    )
    if result.breach is not None:
        cause = _OWN_FAULT if certificate.evidence == "interval" else _ASSUMPTION
        finding = replace(finding, outcome=None, settling=None, requests=None, refutation=None)
        finding = finding.on(refuted=None, doubt=_BROKEN.format(breach=result.breach, cause=cause))
    return finding, simulated + result.asked
