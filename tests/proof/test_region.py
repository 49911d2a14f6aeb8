import numpy as np
import pytest
import torch
from halving import bisect

from trajcert.proof.region import Region

CPU = torch.device("cpu")


def ask(region, center, half, size=np.inf):
    center, half = (torch.tensor(np.array(v, float).T) for v in (center, half))
    sizes = torch.full((center.shape[1],), size, dtype=torch.float64)
    return region.contains(center, half, sizes, torch.ones(len(sizes), dtype=torch.bool)).numpy()


def square_without(low, high):
    region = Region(0.0, CPU)
    region.rasterise(-np.ones(2), (-np.ones(2), np.ones(2)), (np.array([low]), np.array([high])))
    return region


@pytest.mark.parametrize("states", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("aligned", [True, False])
def test_a_box_is_never_wrongly_inside(states, aligned):
    rng = np.random.default_rng(states)
    anchor = rng.uniform(-1.5, -0.5, states)
    center, half = anchor[None] + 1, np.ones((1, states))
    for _ in range(4 + states):
        center, half = bisect(center, half, np.ones(states))
    holes = rng.choice(len(center), 6, replace=False)
    shrink = 1 if aligned else rng.uniform(0, 1, (6, states)) ** 4
    low, high = center[holes] - shrink * half[holes], center[holes] + shrink * half[holes]
    hull = (anchor, anchor + 2) if aligned else (anchor + 0.013, anchor + 1.9)
    region = Region(0.0, CPU)
    region.rasterise(anchor, hull, (low, high))

    at, reach = anchor + rng.uniform(-0.1, 2.1, (20_000, states)), 0.3 * rng.random((20_000, states)) ** 3
    touches = ((at - reach)[:, None] <= high) & ((at + reach)[:, None] >= low)
    truth = ((at - reach >= hull[0]) & (at + reach <= hull[1])).all(axis=1) & ~touches.all(axis=2).any(axis=1)
    said = ask(region, at, reach)
    assert not (said & ~truth).any()
    assert said.sum() >= (0.999 if aligned else 0.8) * truth.sum() > 1000


@pytest.mark.parametrize("low", [-1e-13, 0, -2e-13])
def test_a_tiny_hole_on_a_voxel_face_is_seen(low):
    region = square_without([low, low], [low + 2e-13] * 2)
    assert ask(region, [[0, 0], [0.5, 0.5]], [[0.1, 0.1]] * 2).tolist() == [False, True]


def test_touching_a_hole_or_holding_no_number_is_outside():
    region = square_without([0, 0], [0.5, 0.5])
    center = [[-0.25, 0.25], [np.nan, -0.5], [-0.5, -0.5], [-0.5, -0.5], [np.inf, 0], [-0.5, -0.5]]
    half = [[0.25, 0.1], [0.1, 0.1], [np.nan, 0.1], [np.inf, 0.1], [np.inf, 0.1], [0.1, 0.1]]
    assert ask(region, center, half, np.nan).tolist() == [False] * 5 + [True]


def test_without_voxels_only_the_ball_counts():
    region, ones = Region(0.5, CPU), np.ones(7)
    region.rasterise(-ones, (-ones, ones), (np.empty((0, 7)), np.empty((0, 7))))
    assert [ask(region, [0 * ones], [0.1 * ones], size)[0] for size in (0.5, 0.51)] == [True, False]
