"""Which cells the closed set admits, given returns that are written out."""

import numpy as np
import pytest
import torch

from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.region import Region
from trajcert.proof.returns import Returns

CPU, CELLS = torch.device("cpu"), 8


class Written:
    """Each cell returns to the point `lands(center)`, which is NaN if it does not decay."""

    def __init__(self, lands):
        self.lands, self.floors = lands, None

    def test(self, center, half, floor, goal):
        found, point = Returns.none(*center.shape), self.lands(center)
        found.center[:], found.half[:], found.size[:] = (
            np.nan_to_num(point),
            0,
            np.abs(np.nan_to_num(point[:, 0])),
        )
        found.rate[:] = np.where(np.isfinite(point[:, 0]), 1.0, 0.1)
        landed = goal.region.holds(found.center, found.half, found.size)
        found.rank[:] = np.where(found.rate > goal.alpha, np.where(landed, 0, 0.5), 2)
        found.overshoot[:], found.peak[:], self.floors = 2 + np.abs(center[:, 0]), 0.3, floor
        return found


def after_testing(lands, aim=None):
    """Eight cells on the line from -1 to 1."""
    ones, tubes = np.ones(1), Written(lands)
    closed = ClosedSet(
        Problem(Frame(0 * ones, ones, -ones, ones), Norm(np.eye(1), 2), 0.1, 1.0, 0.5), tubes, CPU
    )
    closed.split(np.array([0]), np.array([[CELLS]]))
    closed.test(np.arange(CELLS), aim)
    return closed, tubes


def test_a_cell_decays_from_its_nearest_point():
    closed, tubes = after_testing(lambda center: 0 * center)
    assert tubes.floors == pytest.approx([0.75, 0.5, 0.25, 0.1, 0.1, 0.25, 0.5, 0.75])
    assert closed.whole


def test_the_claim_takes_the_worst_cell():
    claim = after_testing(lambda center: 0 * center)[0].claim()
    assert (claim.overshoot, claim.precision) == pytest.approx((2.875, 0.2125))


def test_a_member_is_cut_only_if_all_its_pieces_land_and_overshoot_less():
    closed, tubes = after_testing(lambda center: 0 * center)
    follow, worth = (
        tubes.test,
        {-0.9375: 1.0, -0.8125: 1.0, 0.5625: 1.0, 0.6875: 9.0, 0.8125: 1.0, 0.9375: 1.0},
    )

    def of_pieces(center, *rest):
        found = follow(center, *rest)
        found.overshoot[:] = [worth[x] for x in center[:, 0]]
        return found

    tubes.test, tubes.lands = of_pieces, lambda center: np.where(center > 0.9, 5.0, 0.0)
    assert closed.tighten(np.array([0, 6, 7]), np.full((3, 1), 2)).tolist() == [1, 2, 3, 4, 5, 6, 7, 0, 0]
    assert closed.whole


def test_landing_where_a_strategy_aims_admits_nothing():
    assert not after_testing(lambda center: 0 * center + 5, Region(9.0, CPU))[0].members.any()


@pytest.mark.parametrize("last", [5.0, np.nan])
def test_a_cell_that_leaves_or_does_not_decay_is_left_out_with_those_that_land_in_it(last):
    closed, _ = after_testing(lambda center: np.select([center > 0.8, center < -0.8], [last, 0.8], 0.0))
    closed.close(5)
    assert closed.members.tolist() == [False, *[True] * 6, False]
    assert closed.coverage == 0.75


def test_nothing_is_claimed_with_a_hole_at_the_ball():
    closed, _ = after_testing(lambda center: np.where(center == 0.125, np.nan, 0.0))
    closed.close(5)
    assert closed.members.sum() == CELLS - 1
    assert closed.claim() is None
