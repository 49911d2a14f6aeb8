"""The bound between logged steps, and its margins, on responses that are written out."""

import numpy as np
import pytest

from trajcert.evidence.measured.from_rest import _closed, _Cover

TIMES = np.linspace(0, 20, 2001)


def cover(sizes, paces):
    """Each response is size · exp(−pace t), and the band is 0.05."""
    left = np.abs(sizes)[:, None] * np.exp(-np.array(paces)[:, None] * TIMES)
    return _Cover(np.array(sizes, float), left[..., None], TIMES, np.zeros(1), np.full(1, 0.05))


def test_the_time_has_a_margin_on_the_size_and_one_on_itself():
    steps = cover([-1, -0.5, 0.5, 1], [1, 1, 1, 1])
    # With four steps the band is narrowed threefold, and the time lengthened by a quarter.
    assert steps.settled(steps.cells()[2]).max() == pytest.approx(1.25 * np.log(3 / 0.05), abs=0.02)


def test_a_cell_is_bounded_by_the_slower_of_its_two_witnesses():
    steps = cover([0.5, 1], [0.5, 2])
    assert (steps.cells()[2][1] >= steps.left.max(axis=0) * (1 - 1e-12)).all()


def test_a_response_that_is_no_number_never_settles():
    steps = cover([0.5, 1], [1, np.nan])
    assert steps.settled(steps.cells()[2])[1, 0] == np.inf


@pytest.mark.parametrize(
    ("sizes", "passes", "certified"),
    [
        ([1, 2, 3, 4, 5], [1, 1, 1, 0, 1], [1, 1, 1, 0, 0]),
        ([-1, 1, 2, 3], [1, 1, 1, 1], [0, 1, 1, 1]),
        ([1, 2], [1, 1], [0, 0]),
    ],
)
def test_sizes_are_certified_outward_from_rest_and_with_enough_steps(sizes, passes, certified):
    sizes = np.array(sizes, float)
    assert _closed(sizes - np.sign(sizes), sizes, np.array(passes, bool), sizes).tolist() == certified
