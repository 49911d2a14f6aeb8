import numpy as np
import pytest
from scipy.optimize import linprog

from trajcert.evidence.estimated.hull import inner_hull, orthants


def is_convex_combination(point, points):
    sums = np.r_[points.T, np.ones((1, len(points)))]
    return linprog(np.zeros(len(points)), A_eq=sums, b_eq=np.r_[point, 1]).status == 0


@pytest.mark.parametrize("states", [1, 2, 3, 5, 7])
def test_the_hull_never_holds_a_point_that_the_logs_do_not_surround(states):
    rng = np.random.default_rng(states)
    points = rng.standard_normal((200, states))
    hull, asked = inner_hull(points), rng.standard_normal((40, states)) * rng.uniform(0, 2.5, (40, 1))
    held, truth = hull.excess(asked) <= 0, np.array([is_convex_combination(x, points) for x in asked])
    assert held.any()
    assert not (held & ~truth).any()
    assert states > 3 or (held == truth).all()


def test_runs_from_just_outside_the_corners_surround_a_box_of_five_states():
    rng = np.random.default_rng(0)
    corners = orthants(5) * rng.uniform(1.01, 1.1, (32, 5))
    hull = inner_hull(np.r_[0.7 * rng.standard_normal((5000, 5)), corners])
    assert hull.excess(np.zeros((1, 5)), np.ones((1, 5))) <= 0


def test_a_flat_hull_widens_by_the_margin_and_no_more():
    line = np.linspace(-1, 1, 50)[:, None] * [1, 0.3]
    hull = inner_hull(line).widened(np.array([0.01, 0.01]))
    assert (hull.excess(line + 0.009) <= 0).all()
    assert (hull.excess(np.array([[0, 0.02], [1.02, 0.306]])) > 0).all()
