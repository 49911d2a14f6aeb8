"""The order in which cells around a large ball are split."""

from types import SimpleNamespace

import numpy as np

from trajcert.search.priorities import Hints, ease


def eased(distances, probe_times, certified=40):
    """Cells along one state, around a ball of radius 1, after others that returned in 0.1 s."""
    center = np.r_[np.full(certified, 2.0), distances][:, None]
    members = np.arange(len(center)) < certified
    closed = SimpleNamespace(
        cells=SimpleNamespace(floor=center[:, 0] - 0.1, in_ball=members & False),
        returns=SimpleNamespace(time=np.where(members, 0.1, np.inf)),
        members=members,
        inner=1.0,
    )
    hints = Hints.none(*center.shape)
    hints.probe_time[certified:] = probe_times
    hints.promising[:] = np.isfinite(hints.probe_time)
    return ease(closed, hints)[certified:]


def test_a_slow_return_puts_a_cell_off_but_never_drops_it():
    quick, slow, slowest, none = eased([2, 2, 2, 2], [0.05, 0.2, 1e9, np.inf])
    assert quick == 1
    assert quick > slow > slowest > 0
    assert 0 < none < quick


def test_a_cell_waits_the_longer_the_further_it_lies_beyond_the_certified_ones():
    across_the_ball, beside, beyond, far = eased([0.95, 2, 2.3, 50], [0.1] * 4)
    assert across_the_ball == beside == 1
    assert beside > beyond > far > 0


def test_times_count_only_once_enough_cells_show_what_is_quick():
    assert (eased([1, 1], [0.05, 50], certified=3) == 1).all()
