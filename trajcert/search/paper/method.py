"""The published algorithms as a strategy, with the balls that they need."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trajcert.core.certificate import Task
from trajcert.core.errors import InputError
from trajcert.core.inputs import Inputs
from trajcert.core.problem import box_frame
from trajcert.core.progress import Clock
from trajcert.core.settings import Settings
from trajcert.evidence.base import SimulatedEvidence
from trajcert.evidence.given.assumptions import domain
from trajcert.evidence.given.simulated import SimulatedTubes
from trajcert.evidence.given.simulator import given_growth, set_up
from trajcert.search.paper.attraction import find_region
from trajcert.search.paper.best_rate import find_best_rate
from trajcert.search.paper.boundary import choose_tau, survey_boundary
from trajcert.search.paper.grid import Grid, check_layers
from trajcert.search.strategy import Outcome


@dataclass
class PaperSearch:
    task: Task
    evidence: SimulatedEvidence
    gap: float

    @cached_property
    def _outcome(self) -> Outcome:
        assert isinstance(self.evidence.tubes, SimulatedTubes), "the paper's tubes are balls"
        grid = Grid(self.evidence.tubes)
        return find_region(grid, self.gap) if self.task == "roa" else find_best_rate(grid, self.gap)

    def run(self, stop_at_failure: bool = False) -> Outcome:  # noqa: ARG002
        """The algorithms end at a failure anyway, so a second call has nothing to add."""
        return self._outcome


def paper_evidence(task: Task, inputs: Inputs, clock: Clock) -> SimulatedEvidence:
    """With tau and L from runs on the sides of the box, where the user gave none."""
    settings = inputs.settings
    if not inputs.runs_at_will:
        raise InputError(
            "--method paper needs --equilibrium, and runs from exact starts at exact times: give "
            "--system or a Python simulator. Otherwise use --method adaptive."
        )
    setup = set_up(replace(inputs, settings=_with_box_norm(settings)), clock)
    if task == "certify" and settings.tau is None:
        problem = replace(setup.sampler.problem, tau=choose_tau(setup.sampler))
        setup = replace(setup, sampler=replace(setup.sampler, problem=problem))
    check_layers(setup.sampler.problem)
    if settings.lipschitz is not None:
        return setup.evidence(given_growth(setup, settings.lipschitz), land_in_box=True)
    assert setup.field is not None, "the settings ask for L or the equations"
    survey = survey_boundary(setup.sampler, setup.field)
    lipschitz, where = (
        survey.growth.lipschitz,
        domain(survey.growth, setup.sampler.problem.frame, inputs.states),
    )
    if not math.isfinite(lipschitz):
        raise InputError(
            f"--method paper needs one bound on the Jacobian for all of {where}, but there it is unbounded "
            "or undefined. Give a smaller box, or use --method adaptive."
        )
    bound = (
        f"The system file's equations describe the system. Interval arithmetic on them gives the one-sided "
        f"Lipschitz bound L = {lipschitz:.4g} for {where}, to which the tubes were confined."
    )
    evidence = setup.evidence(survey.growth, land_in_box=True)
    record = (evidence.calibration or {}) | {
        "boundary_points": survey.points,
        "boundary_robust": survey.robust,
    }
    return replace(
        evidence, kind="interval", assumptions=(bound, *evidence.assumptions[2:]), calibration=record
    )


def _with_box_norm(settings: Settings) -> Settings:
    """The paper fits no norm, so `auto` only scales by the box, keeping the first state's unit."""
    if settings.norm != "auto" or settings.weights is not None:
        return settings
    scale = box_frame(settings).scale
    return replace(settings, weights=tuple(map(tuple, np.diag(scale[0] / scale).tolist())))
