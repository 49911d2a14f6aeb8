"""Decide the task by the published algorithms."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import torch

from trajcert.core.certificate import Task
from trajcert.core.equations import Equations
from trajcert.core.errors import InputError
from trajcert.core.progress import Clock
from trajcert.core.rig import Rig
from trajcert.core.settings import Settings
from trajcert.engine.finding import Finding
from trajcert.engine.from_simulator import close_finding, given_growth, open_finding, refute, set_up
from trajcert.evidence.given.assumptions import domain
from trajcert.search.paper.attraction import find_region
from trajcert.search.paper.best_rate import find_best_rate
from trajcert.search.paper.boundary import Survey, choose_tau, survey_boundary
from trajcert.search.paper.grid import Grid, layered_cover
from trajcert.search.planner.pilot import box_frame


@torch.inference_mode()
def decide_by_paper(
    task: Task, rig: Rig, equations: Equations | None, settings: Settings, clock: Clock
) -> tuple[Finding, int]:
    """The finding, and the number of runs simulated."""
    bench = set_up(rig, equations, _with_box_norm(settings), clock)
    if task == "certify" and settings.tau is None:
        problem = replace(bench.sampler.problem, tau=choose_tau(bench.sampler))
        bench = replace(bench, sampler=replace(bench.sampler, problem=problem))
    sampler, budget = bench.sampler, bench.sampler.budget
    cover = layered_cover(sampler.problem, bench.device)
    if settings.lipschitz is not None:
        growth = given_growth(bench, settings.lipschitz)
        finding = open_finding(bench, growth)
    else:
        assert bench.field is not None, "the settings ask for L or the equations"
        survey = survey_boundary(sampler, bench.field)
        growth = survey.growth
        finding = _proven(open_finding(bench, growth), survey, rig.states)

    grid = Grid(cover, bench.evidence(growth, land_in_box=True))
    if task == "roa":
        outcome = find_region(grid, settings.alpha or 0.0, settings.gap)
    else:
        outcome = find_best_rate(grid, settings.gap)
        if outcome.stop == "failure" and (refuted := refute(finding, outcome, sampler)) is not None:
            return refuted, budget.used
    return close_finding(task, finding, outcome, sampler, growth), budget.used


def _with_box_norm(settings: Settings) -> Settings:
    """The paper fits no norm, so `auto` only scales by the box, keeping the first state's unit."""
    if settings.norm != "auto" or settings.weights is not None:
        return settings
    scale = box_frame(settings).scale
    return replace(settings, weights=tuple(map(tuple, np.diag(scale[0] / scale).tolist())))


def _proven(finding: Finding, survey: Survey, states: tuple[str, ...]) -> Finding:
    """Restate a finding for an L that comes from the equations."""
    lipschitz, where = survey.growth.lipschitz, domain(survey.growth, finding.problem.frame, states)
    if not math.isfinite(lipschitz):
        raise InputError(
            f"--method paper needs one bound on the Jacobian for all of {where}, but there it is unbounded "
            "or undefined. Give a smaller box, or use --method adaptive."
        )
    bound = (
        f"The system file's equations describe the system. Interval arithmetic on them gives the one-sided "
        f"Lipschitz bound L = {lipschitz:.4g} for {where}, to which the tubes were confined."
    )
    record = {"boundary_points": survey.points, "boundary_robust": survey.robust}
    return replace(
        finding,
        evidence="interval",
        assumptions=(bound, *finding.assumptions[2:]),
        calibration=(finding.calibration or {}) | record,
    )
