"""The evidence that a given bound L makes of logged runs, and what it assumes."""

from __future__ import annotations

from dataclasses import replace

import torch

from trajcert.core.equations import Equations
from trajcert.core.rollouts import Rollouts
from trajcert.engine import reasons
from trajcert.engine.finding import Finding
from trajcert.evidence.estimated import assumptions as estimated
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.given import assumptions
from trajcert.evidence.given.ball import Growth
from trajcert.evidence.given.jacobian_check import checked_extent
from trajcert.evidence.given.logged import logged_evidence
from trajcert.evidence.given.separation import find_separation, trusted_extent
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.witnesses import LoggedEvidence
from trajcert.proof import sag


def given_evidence(
    finding: Finding,
    model: Model,
    rollouts: Rollouts,
    lipschitz: float,
    equations: Equations | None,
    device: torch.device,
) -> tuple[Finding, LoggedEvidence | None]:
    """The finding restated for L. There is no evidence, and the reason says why, if the logs belie L."""
    problem, track, states = finding.problem, model.track, rollouts.states
    pair = find_separation(track, problem, lipschitz)
    extent = trusted_extent(pair)
    if equations is not None:
        field = IntervalField(equations, problem.frame, device)
        extent = min(extent, checked_extent(field, problem, lipschitz))
    growth = Growth(lipschitz, max(extent, 1))
    finding = replace(
        finding,
        evidence="given",
        assumptions=(
            estimated.estimated_assumptions(model, states)[0],
            assumptions.given_bound(growth, problem.frame, states),
            sag.ASSUMPTION,
            estimated.noise_assumption(model, states),
        ),
        calibration={"noise": model.noise.tolist()} | assumptions.growth_record(growth),
    )
    if pair is not None and pair.extent <= 1:
        runs = " and ".join(
            f"run {rollouts.names[track.run[node]]} from t = {track.t[node]:.6g} s"
            for node in (pair.first, pair.second)
        )
        where = reasons.describe(states, problem.frame.state(track.z[pair.first]))
        return replace(finding, reason=reasons.separating(runs, where, pair.rate, lipschitz)), None
    # The fit's bounds play no part here, so neither does their calibration.
    if (doubt := estimated.distrust(replace(model, calibration=None), states)) is not None:
        return replace(finding, reason=doubt), None
    return finding, logged_evidence(track, problem, growth, device)
