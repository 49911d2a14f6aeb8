"""What `follow` makes of tubes whose every step is written out."""

import math

import numpy as np
import pytest
import torch

from trajcert.proof.claim import Claim
from trajcert.proof.region import Region
from trajcert.proof.returns import Goal, Step, follow
from trajcert.proof.shells import closed_shells


class Scripted:
    """One tube of one state. Each step is (time, size, peak, valid)."""

    def __init__(self, steps):
        self.steps = list(steps)

    def step(self):
        *figures, valid = self.steps.pop(0)
        time, size, peak = (torch.tensor([figure], dtype=torch.float64) for figure in figures)
        return Step(
            time,
            size[None],
            0 * size[None],
            size,
            peak,
            torch.tensor([valid]),
            torch.tensor([bool(self.steps)]),
        )

    def keep(self, rows):
        pass


def returned(*steps, alpha=0.5, lands_within=1.0):
    """From the floor 1."""
    goal = Goal(alpha, Region(lands_within, torch.device("cpu")), -np.full(1, 9.0), np.full(1, 9.0))
    return follow(Scripted(steps), np.ones(1), goal)


def test_a_return_records_its_rate_and_the_worst_that_came_before():
    found = returned((1, 1.5, 3, True), (2, 0.2, 1.5, True))
    assert (found.rank[0], found.time[0], found.peak[0]) == (0, 2, 3)
    assert found.rate[0] == pytest.approx(math.log(5) / 2)
    assert found.overshoot[0] == pytest.approx(3 * math.exp(0.5))


def test_a_tube_that_shrinks_too_slowly_does_not_land():
    assert returned((2, 0.4, 1, True)).rank[0] >= 2


def test_a_tube_that_decays_outside_the_set_does_not_land():
    assert 0 < returned((2, 0.2, 1, True), lands_within=0.1).rank[0] < 2


@pytest.mark.parametrize(("size", "valid"), [(0.1, False), (math.nan, True)])
def test_a_step_that_is_not_verified_shows_nothing(size, valid):
    assert returned((1, size, 1, valid)).rate[0] == -math.inf


def test_a_decay_must_be_strict_and_a_number():
    assert Claim(0.0).decays(np.array([1e-300, 0, np.nan])).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("sizes", "closed"), [([0.05, 1.5, 2.5], 3), ([2.5, 0.05, np.inf], 0), ([0.05, 2.0, np.inf], 1)]
)
def test_shells_close_only_if_every_one_of_them_lands_strictly_inside(sizes, closed):
    assert closed_shells(np.array([0.1, 1, 2, 3]), np.array(sizes), 0.1) == closed
