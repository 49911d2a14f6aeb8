"""What a kind of evidence hands to the search and to the audit.

A kind is a folder with a module `kind`, named in `engine/kinds.py`, that offers three functions:

    gather(inputs, clock)                              the evidence for a new certificate
    rebuild(certificate, problem, inputs, clock)       the `Rebuilt` tubes of a stored one
    refuting_run(certificate, problem, inputs, clock)  the `Track` of the run that is said to refute it

Measured evidence has no tubes, and so only the first.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from trajcert.core.arrays import Array
from trajcert.core.certificate import Certificate
from trajcert.core.problem import Problem
from trajcert.core.progress import Clock
from trajcert.proof.returns import Ball, Goal, Returns, Tubes
from trajcert.proof.track import Track

# Given rows of a certificate's cells, their centres, half-widths and floors, and a goal.
Replay = Callable[[Array, Array, Array, Array, Goal], Returns]

# The share by which a figure may differ when worked out again from coordinates that were stored rounded.
SLACK = 1e-7
# Tubes from equations that are under way at the time limit may go on for so many seconds.
OVERTIME = 1.5


@dataclass(frozen=True)
class Rebuilt:
    replay: Replay  # of the certificate's cells, along the witnesses that they name
    tubes: Tubes  # for any other box
    ball: Ball | None = None
    corrections: tuple[str, ...] = ()  # why a certificate from an earlier version may fail now
    slack: float = SLACK  # the share by which the figures of these tubes may differ from the stated ones


class BrokenEvidenceError(Exception):
    """The inputs do not give the evidence that a certificate describes."""


def period_assumption(period: float, is_map: bool) -> str:
    if is_map:
        return (
            f"The state is a function of the state {period:g} s before. The claim holds at those steps, and "
            "nothing is claimed or assumed between them."
        )
    return (
        f"The controller reads the state every {period:g} s from the start of a run, with no delay or "
        "jitter, and holds its output in between. The claim holds between the samples too."
    )


def at_the_centre(witness: Array) -> tuple[pl.Series, pl.Series]:
    """A simulated witness is the cell's centre; a cell in the contracting ball has none."""
    simulated = pl.Series(witness).sign().replace({1: 0, -1: None})
    return pl.Series(["center"]).gather(simulated), pl.Series([0.0]).gather(simulated)


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Tubes for the cells of `problem`, and what they assume."""

    kind: str
    problem: Problem
    tubes: Tubes | None  # None where no cell can be tested yet
    assumptions: tuple[str, ...]
    assumptions_of_a_run: tuple[str, ...]  # the fewer on which a refutation rests
    calibration: dict[str, Any] | None = None
    doubt: str | None = None  # why it cannot be trusted, if so
    advice: str = ""  # what in the evidence itself may keep a search from succeeding
    # Turns the tubes' own witness numbers into the columns witness_run and witness_start.
    name_witnesses: Callable[[Array], tuple[pl.Series, pl.Series]] = at_the_centre
    # (J, D) on boxes, for the report.
    jacobian_bounds: Callable[[Array, Array], tuple[Array, Array]] | None = None


@dataclass(frozen=True, kw_only=True)
class SimulatedEvidence(Evidence):
    """Witnesses are made at will, so there is never a run to request."""

    tubes: Tubes
    clock: Clock  # may also run out with the rollouts
    runs_from: Callable[
        [Array, float], Track | None
    ]  # from starts, for a duration; None if the budget is spent
    rollouts: Callable[[], int]  # made so far
    rollouts_left: Callable[[], float] = lambda: math.inf


def refuting_start(certificate: Certificate, problem: Problem) -> tuple[Array, float]:
    """The start of a simulated run that is said to refute, as a row, and a little more than its length."""
    record = certificate.refutation or {}
    start = problem.frame.unit(np.array([record["state"]], float))
    return problem.frame.flattened(start), 1.02 * record["to_time"]
