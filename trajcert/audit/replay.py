"""Follow every certified cell's tube again, along the witness that it names."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from trajcert.audit.stated import ExactRegion, Stated
from trajcert.core.arrays import Array, batches
from trajcert.core.progress import Progress
from trajcert.core.text import describe
from trajcert.evidence.base import SLACK, Rebuilt
from trajcert.proof.region import Region
from trajcert.proof.returns import Ball, Goal, Returns
from trajcert.proof.tiling import Cells, divide

_SLICE = 100_000
# A cell that fails may be halved along every state so often, while a slice has at most so many pieces.
_HALVINGS, _MOST_PIECES = 3, 2_000_000
# Rounds of boxes after which the proof of a ball is given up: about an hour, far more than a search spends.
_BALL_ROUNDS = 5000


def ball_faults(stated: Stated, ball: Ball | None) -> list[str]:
    problem, radius, rounds = stated.tiling.problem, stated.tiling.ball, itertools.count()
    if ball is None:
        return ["The certificate states a ball, which its evidence cannot prove."]
    claim, room = stated.claim, 1 + SLACK
    if not (
        ball.overshoot(claim.alpha) <= claim.overshoot * room
        and problem.eps * ball.overshoot(0) <= claim.precision * room
    ):
        return ["Runs in the ball may exceed the stated overshoot or precision."]
    shown = ball.widen(
        problem.eps, radius, stated.claim.alpha * (1 - SLACK), lambda: next(rounds) < _BALL_ROUNDS
    )
    if shown >= radius:
        return []
    return [f"The norm is shown to fall at the stated rate only within {shown:.6g}, not within {radius:.6g}."]


def replay_faults(stated: Stated, rebuilt: Rebuilt, report: Progress) -> list[str]:
    certificate, tiling, cells = stated.certificate, stated.tiling, stated.tiling.cells
    alpha, overshoot, precision, eps = (
        stated.claim.alpha,
        stated.claim.overshoot,
        stated.claim.precision,
        certificate.eps,
    )

    replay, slack, exact = rebuilt.replay, rebuilt.slack, cache(lambda: ExactRegion(stated))

    def shortfalls(rows: Array, boxes: Cells, region: Region) -> Array:
        """Per box in a cell of `rows`: no decay, no landing, too much overshoot, too little precision."""
        goal = Goal(alpha * (1 - slack), region, tiling.low, tiling.high)
        found = replay(rows, boxes.center, boxes.half, np.maximum(boxes.floor, tiling.inner), goal)
        decays, lands = found.rate > goal.alpha, found.rank == 0
        peak = np.where(
            (boxes.floor <= eps) & (not tiling.ball), np.minimum(found.peak, eps * found.overshoot), 0
        ).clip(min=eps)
        too_high = ~(found.overshoot <= overshoot * (1 + slack)), ~(peak <= precision * (1 + slack))
        return np.stack([~decays, decays & ~lands, lands & too_high[0], lands & too_high[1]], axis=1)

    def examine(rows: Array, boxes: Cells, halvings: int) -> Array:
        short = shortfalls(rows, boxes, stated.region)
        # The voxels may refuse a landing that the search, on finer ones, accepted.
        if len(again := np.flatnonzero(short[:, 1:].any(axis=1))[:2000]):
            short[again] = shortfalls(rows[again], boxes[again], exact())
            if not short[again].any() and len(again := np.flatnonzero(short[:, 1:].any(axis=1))):
                short[again] = shortfalls(rows[again], boxes[again], exact())
        failed = np.flatnonzero(short.any(axis=1))
        if halvings and 0 < len(failed) * 2**tiling.problem.dimension <= _MOST_PIECES:
            halves = np.full(boxes.half[failed].shape, 2)
            center, half, parent = divide(boxes.center[failed], boxes.half[failed], halves)
            pieces = examine(rows[failed][parent], Cells.of(tiling.problem, center, half), halvings - 1)
            short[np.setdiff1d(failed, failed[parent[pieces.any(axis=1)]])] = False
        return short

    # The first release, which stated no settling, took other steps. A cell that barely passed then is shown
    # in pieces.
    other_steps = certificate.evidence == "interval" and not (certificate.settling or certificate.calibration)
    parts = [np.zeros((0, 4), bool)]
    for part in batches(len(stated.certified), _SLICE) if len(stated.certified) else ():
        report("Following the tubes again", part.start / len(stated.certified))
        rows = stated.certified[part]
        parts.append(examine(rows, cells[rows], _HALVINGS if other_steps else 0))
    what = (
        f"show no decay at the rate {alpha:.6g} within tau",
        "decay but do not land in the certified set",
        f"exceed the overshoot {overshoot:.6g}",
        f"exceed the precision {precision:.6g}",
    )
    faults = []
    for failed, text in zip(np.concatenate(parts).T, what, strict=True):
        if failed.any():
            first = tiling.problem.frame.state(cells.center[stated.certified[failed.argmax()]])
            count, where = f"{failed.sum():,} of {len(failed):,}", describe(certificate.states, first)
            faults.append(f"{count} certified cells {text}, such as that at {where}.")
    return faults


def returns_as_stated(stated: Stated, rebuilt: Rebuilt) -> Returns:
    """For each certified cell, a return that is at least as deep as the one it records.

    `replay_faults` stops at the first return that will do, which may be a shallower one.
    """
    tiling, rows, replay, slack = stated.tiling, stated.certified, rebuilt.replay, rebuilt.slack
    cells, table = tiling.cells[rows], stated.certificate.cells[rows]
    floor = np.maximum(cells.floor, tiling.inner)
    depth = floor * np.exp(-(table["alpha"] * table["return_time"]).to_numpy()) * (1 + slack)
    depth, found = np.minimum(depth, floor), Returns.none(*cells.center.shape)
    if "return_size" in table.columns:
        depth = table["return_size"].to_numpy() * (1 + slack)

    def follow(part: Array, region: Region) -> None:
        goal = Goal(0.0, region, tiling.low, tiling.high, relative=False)
        found[part] = replay(rows[part], cells.center[part], cells.half[part], depth[part], goal)

    for part in batches(len(rows), _SLICE) if len(rows) else ():
        follow(np.arange(len(rows))[part], stated.region)
    late = found.time > table["return_time"].to_numpy() * (1 + slack)
    if len(again := np.flatnonzero((found.rank > 0) | late)):
        follow(again, ExactRegion(stated))
    # Every cell also has a return at the claim's rate, as `replay_faults` shows.
    found.rate = np.maximum(stated.claim.alpha, np.log(floor / found.size) / found.time)
    return found
