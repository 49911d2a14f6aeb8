"""Runs that would make the logs surround more of the box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array, Columns, group_rows
from trajcert.evidence.estimated.surroundings import Surroundings
from trajcert.search.planner.allowed import MARGIN
from trajcert.search.planner.forecast import forecast
from trajcert.search.planner.needs import Needs, box_corners, thin
from trajcert.search.planner.requests import Requests
from trajcert.search.planner.situation import Situation

# A run within this share of the resolution of a start was an attempt at it.
_ATTEMPT = 0.5
# A rig that cannot reach a place has gone as far as it can once it starts this close to its own limit.
_AT_LIMIT = MARGIN / 2


@dataclass
class Outposts(Columns):
    """For each direction from the middle of the box, the needed point that is furthest beyond the logs."""

    point: Array
    volume: Array  # the share of the box that lies beyond the logs in that direction
    start: Array  # of the run that would surround it, or come closest to that
    reachable: Array  # the rig may start at the point itself
    spent: Array  # that run has been made, or tried often enough


def outposts(situation: Situation, surroundings: Surroundings, needs: Needs, alpha: float) -> Outposts:
    """The whole box is surrounded once its corners are. A region needs only points that settle."""
    problem, resolution, allowed = situation.problem, situation.model.resolution, situation.allowed
    needs = needs[~surroundings.hold(needs.point, np.zeros_like(needs.point))]
    corners = box_corners(problem) if situation.whole else needs.point[:0]
    corners = corners[~surroundings.hold(corners, np.zeros_like(corners))]
    if len(needs) and not situation.whole:
        needs = thin(needs, problem, resolution)
        needs = needs[forecast(situation.model, problem, alpha, needs.point).rate > alpha]
        needs = needs[np.argsort(-surroundings.for_starts.excess(needs.point), kind="stable")]
    needs = Needs.join([Needs(corners, np.zeros(len(corners))), needs])
    signs = np.where(needs.point < problem.frame.box.mean(axis=0) * ~problem.frame.flat, -1, 1)
    first, direction = group_rows(signs)
    volume = np.bincount(direction, needs.volume, len(first))
    if situation.whole:
        first, volume = first[first < len(corners)], volume[first < len(corners)]
    point, signs = needs.point[first], signs[first]

    reachable = (np.abs(allowed.nearest(point) - point) <= surroundings.margin).all(axis=1)
    # The runs from the corners of where the rig can start swing the widest.
    start = np.where(reachable[:, None], allowed.nearest(point + MARGIN * signs), allowed.corners(signs))
    spent = situation.history.kept_missing(start, _ATTEMPT * resolution)
    spent |= ~reachable & situation.history.made(start, _AT_LIMIT)
    return Outposts(point, volume, start, reachable, spent)


def surrounding_runs(situation: Situation, beyond: Outposts) -> Requests:
    beyond = beyond[~beyond.spent & (beyond.volume >= situation.least_gain)]
    beyond = beyond[np.argsort(-beyond.volume, kind="stable")]
    beyond = beyond[np.sort(np.unique(beyond.start, axis=0, return_index=True)[1])]
    reasons = [f"on this side, {share:.2%} of the box lies beyond the logs" for share in beyond.volume]
    return situation.requests(beyond.start, reasons)
