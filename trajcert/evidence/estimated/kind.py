"""Evidence from logged runs, with bounds on the Jacobian that are fitted to them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl
import torch

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.inputs import Inputs
from trajcert.core.problem import Problem, check_ball
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.tensors import pick_device
from trajcert.evidence.base import BrokenEvidenceError, Evidence, Rebuilt
from trajcert.evidence.estimated.assumptions import (
    LEAST_PAIRS,
    calibration_record,
    corrections,
    distrust,
    estimated_assumptions,
    odd_runs,
)
from trajcert.evidence.estimated.beyond import check_starts, naming_exits
from trajcert.evidence.estimated.defaults import pose_problem
from trajcert.evidence.estimated.model import Model, build_model
from trajcert.evidence.estimated.surroundings import SurroundedTubes, Surroundings
from trajcert.evidence.estimated.tubes import LoggedTubes
from trajcert.evidence.witnesses import WitnessedTubes, Witnesses
from trajcert.proof import sag
from trajcert.proof.track import Track

# A fit magnifies rounding, which differs between processors: by up to 1e-7 of a figure on the sample logs.
# The first release also drew other fields on each processor, which moves a stored one by 5e-6 without noise.
_REFIT_SLACK = 1e-5


@dataclass(frozen=True, kw_only=True)
class LoggedEvidence(Evidence):
    """Witnesses are the logged runs. The fit in `model` plans further ones."""

    tubes: WitnessedTubes | None
    model: Model
    rollouts: Rollouts
    device: torch.device
    if_contradicted: str  # what to do if a logged run breaks a claim that these tubes support
    remarks: tuple[str, ...]  # what is amiss in the logs

    @property
    def track(self) -> Track:
        """Every run, whether it is needed as a witness or not."""
        return Track.join([self.model.track, self.model.spare])


def fitted(inputs: Inputs, clock: Clock) -> LoggedEvidence:
    """The fit and the problem that it poses, with no tubes yet."""
    rollouts, device = inputs.rollouts, pick_device(inputs.settings.device)
    assert rollouts is not None, "the settings ask for logs"
    model = build_model(rollouts, inputs.settings, device, clock)
    problem, assumptions = pose_problem(model, inputs.settings), estimated_assumptions(model, rollouts.states)
    check_ball(problem, rollouts.states)
    return LoggedEvidence(
        kind="estimated",
        problem=problem,
        tubes=None,
        assumptions=assumptions,
        assumptions_of_a_run=(assumptions[0], assumptions[-1], *[sag.RULE] * (model.period is None)),
        calibration=calibration_record(model),
        doubt=distrust(model, rollouts.states),
        remarks=odd_runs(model, rollouts.names),
        name_witnesses=partial(_name_witnesses, model.track, rollouts),
        jacobian_bounds=model.jacobian_bounds if model.period is None else None,
        model=model,
        rollouts=rollouts,
        device=device,
        if_contradicted="lower --resolution",
    )


def gather(inputs: Inputs, clock: Clock) -> LoggedEvidence:
    evidence = fitted(inputs, clock)
    if evidence.doubt or (tubes := _tubes(evidence.model, evidence.problem, evidence.device)) is None:
        return evidence
    first, *others = evidence.assumptions
    return replace(evidence, tubes=tubes, assumptions=(first, tubes.surroundings.assumption(), *others))


def _tubes(model: Model, problem: Problem, device: torch.device) -> SurroundedTubes | None:
    if model.bounds is None or model.calibration is None or model.calibration.pairs < LEAST_PAIRS:
        return None
    tubes = LoggedTubes(model.track, model.bounds, problem.norm, problem.tau, device)
    witnesses = Witnesses(model.track, tubes.usable, problem.tau)
    free = WitnessedTubes(witnesses, tubes.start, device, largest_half=model.resolution / 2)
    return SurroundedTubes.of(free, tubes, Surroundings.of(model, problem))


def _is_refined(certificate: Certificate) -> bool:
    """Earlier versions fitted one smooth law to the stamps as logged, and recorded no jitter."""
    return "jitter" in (certificate.calibration or {})


def refitted(certificate: Certificate, problem: Problem, inputs: Inputs, clock: Clock) -> Model:
    """The fit again, with its runs in the coordinates of a stored `problem`."""
    if inputs.rollouts is None:
        raise BrokenEvidenceError("The certificate lists no input from which its witnesses could come.")
    model = build_model(
        inputs.rollouts, inputs.settings, pick_device(inputs.settings.device), clock, _is_refined(certificate)
    )
    if not np.allclose(model.frame.scale, problem.frame.scale, rtol=1e-9, atol=0):
        raise BrokenEvidenceError("The box is not the one that the recorded settings give.")
    # An estimated equilibrium may come out a hair apart on another machine: the stated one counts.
    track, spare = (
        replace(part, z=part.z + problem.frame.unit(model.frame.origin))
        for part in (model.track, model.spare)
    )
    return replace(model, track=track, spare=spare)


def rebuild(certificate: Certificate, problem: Problem, inputs: Inputs, clock: Clock) -> Rebuilt:
    model = refitted(certificate, problem, inputs, clock)
    why = () if _is_refined(certificate) else corrections(model, certificate.calibration or {})
    if (doubt := distrust(model, certificate.states)) is not None:
        raise BrokenEvidenceError(" ".join((doubt, *why)))
    if (tubes := _tubes(model, problem, pick_device(inputs.settings.device))) is None:
        raise BrokenEvidenceError(
            " ".join(("The logs are too few to check the fitted bounds on held-out runs.", *why))
        )
    check_starts(certificate, tubes.surroundings)
    replays = (along_named_witnesses(certificate, kind, inputs).replay for kind in (tubes, tubes.unconfined))
    return Rebuilt(naming_exits(*replays), tubes, corrections=why, slack=_REFIT_SLACK)


def refuting_run(certificate: Certificate, problem: Problem, inputs: Inputs, clock: Clock) -> Track:
    model, names = (
        refitted(certificate, problem, inputs, clock),
        inputs.rollouts.names if inputs.rollouts else (),
    )
    track = Track.join([model.track, model.spare])
    return track[np.array(names)[track.run] == (certificate.refutation or {})["run"]]


def along_named_witnesses(certificate: Certificate, tubes: WitnessedTubes, inputs: Inputs) -> Rebuilt:
    """A cell whose witness the logs do not hold gets no return."""
    track, key = tubes.witnesses.track, ["witness_run", "witness_start"]
    names = pl.Series(inputs.rollouts.names if inputs.rollouts else ()).gather(track.run)
    known = pl.DataFrame({"witness_run": names, "witness_start": track.t, "node": np.arange(len(track))})
    joined = certificate.cells.select(key).join(known, on=key, how="left", maintain_order="left")
    nodes = joined["node"].fill_null(-1).to_numpy()
    return Rebuilt(
        lambda rows, center, half, floor, goal: tubes.replay(center, half, floor, nodes[rows], goal), tubes
    )


def _name_witnesses(track: Track, rollouts: Rollouts, nodes: Array) -> tuple[pl.Series, pl.Series]:
    index = pl.Series(nodes).replace(-1, None)
    return pl.Series(rollouts.names).gather(pl.Series(track.run).gather(index)), pl.Series(track.t).gather(
        index
    )
