"""Saturation, dry friction and faulty runs leave the bounds elsewhere as they were."""

import numpy as np
import pytest
from faulty_rigs import CPU, DT, model_of, motion, pendulum, released, rollouts_of, rubbing, saturated

from trajcert.core.norms import Norm
from trajcert.core.tensors import row_major
from trajcert.evidence.estimated.tubes import LoggedTubes


def deviation_at_rest(model):
    return model.jacobian_bounds(np.array([[0.0, 0.02]]), np.zeros((1, 2)))[1].max()


def tubes_against_truth(model, field, width):
    """The largest share of a tube that a true run uses, and the number of steps that met a switch."""
    rng, norm = np.random.default_rng(0), Norm(np.eye(2), 2)
    tubes = LoggedTubes(model.track, model.bounds, norm, np.inf, CPU)
    nodes = rng.choice(np.flatnonzero(tubes.usable & (model.track.t < 3)), 60)
    center = model.track.z[nodes] + width * rng.uniform(-1, 1, (60, 2))
    corners = center[:, None] + width * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    truth = motion(field, corners, 4, dt=DT / 5, substeps=2)
    flow, alive, before = (
        tubes.start(center, np.full((60, 2), width), nodes),
        np.ones(60, bool),
        np.zeros(60, int),
    )
    used, crossings = 0.0, 0
    for _ in range(40):
        step = flow.step()
        now = np.round(5 * step.time.numpy() / DT).astype(int)
        alive &= step.valid.numpy() & (now < truth.shape[1])
        middle, half = row_major(step.center), row_major(step.half)
        crossings += np.count_nonzero(
            alive & (model.bounds.switches.clearance(middle, half) == 0).any(axis=1)
        )
        for k in np.flatnonzero(alive):
            path = truth[k, before[k] : now[k] + 1]
            used = max(
                used, (np.abs(path[-1] - middle[k]) / half[k]).max(), norm(path).max() / float(step.peak[k])
            )
        before = now
    return used, crossings


def test_a_saturation_is_found_and_tubes_hold_across_it():
    model = model_of(rollouts_of(released(saturated, seconds=6)))
    switches, slope = model.bounds.switches, np.sqrt(8)
    assert switches.offset == pytest.approx([0.8 / slope] * 2, abs=0.005)
    assert switches.bend == pytest.approx(np.array([[0, slope]] * 2), abs=0.05)
    assert deviation_at_rest(model) < 0.05
    used, crossings = tubes_against_truth(model, saturated, 0.03)
    assert crossings > 50
    assert used <= 1


def test_dry_friction_is_found_and_tubes_hold_through_it():
    model = model_of(rollouts_of(released(rubbing, seconds=12)))
    assert model.bounds.switches.force == pytest.approx(np.array([[0, 0.05]]), abs=0.002)
    assert model.jacobian_at_rest() == pytest.approx(np.array([[0, 1], [-1, -0.5]]), abs=0.01)
    assert np.median(model.track.error) < 0.003
    used, crossings = tubes_against_truth(model, rubbing, 0.01)
    assert crossings > 50
    assert used <= 1


def test_runs_that_freeze_trip_or_are_knocked_are_named_and_stand_no_witness():
    x = released(pendulum, seconds=7)
    x[3, 12:] = x[3, 12]
    x[7, 15:] = 0
    x[11, 100:] = motion(pendulum, x[11:12, 100] + [0, 0.3], 2)[0]
    model = model_of(rollouts_of(x))
    assert set(model.track.run[list(model.odd)]) == {3, 7, 11}
    assert (model.bounds.patch[list(model.odd)] < 0).all()
    assert not len(model.bounds.switches)
    assert not model.randomness.any()
    assert deviation_at_rest(model) < 0.05
    assert not model.calibration.failed
