"""Correlated noise, disturbances and jitter are measured, and the tubes allow for them."""

from dataclasses import replace

import numpy as np
import pytest
from faulty_rigs import CPU, DT, model_of, motion, pendulum, released, rollouts_of, sensor_noise
from scipy.linalg import expm

from trajcert.core.norms import Norm
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.estimated.pushes import Pushes, push_sigmas
from trajcert.evidence.estimated.randomness import wander
from trajcert.evidence.estimated.stamps import steady_clock
from trajcert.evidence.estimated.tubes import LoggedTubes

PUSHES = (0.0, 0.02)


@pytest.fixture(scope="module")
def calm():
    return released(pendulum)


@pytest.fixture(scope="module")
def disturbed():
    truth = released(pendulum, pushes=PUSHES)
    return truth, model_of(rollouts_of(truth))


def used_share_of_the_error_bound(model, truth):
    true = truth[model.track.run, np.round(model.track.t / DT).astype(int)]
    return (np.abs(model.track.z - true) / model.track.error).max()


@pytest.mark.parametrize(("keep", "stages", "memory"), [(0.8, 1, 9.0), (0.6, 3, 10.0)])
def test_filtered_noise_is_measured_and_not_smoothed_away(calm, keep, stages, memory):
    model = model_of(rollouts_of(calm, sensor_noise(calm.shape, 0.002, keep, stages)))
    assert model.noise == pytest.approx(0.002, rel=0.2)
    assert model.randomness.memory == pytest.approx(memory, rel=0.4)
    assert not model.bounds.disturbance.any()
    assert 0.5 < used_share_of_the_error_bound(model, calm) <= 1


def test_a_disturbance_is_measured_and_not_taken_for_sensor_noise(disturbed):
    truth, model = disturbed
    assert np.sqrt(np.diag(model.bounds.disturbance)) == pytest.approx(PUSHES, rel=0.2)
    assert not model.randomness.hidden.any()
    assert used_share_of_the_error_bound(model, truth) <= 1


def test_fresh_disturbed_runs_stay_in_tubes_that_are_not_much_wider(disturbed):
    model, rng = disturbed[1], np.random.default_rng(5)
    tubes = LoggedTubes(model.track, model.bounds, Norm(np.eye(2), 2), np.inf, CPU)
    nodes = np.flatnonzero(np.isclose(model.track.t, 2.0))
    fresh = motion(pendulum, np.repeat(model.track.z[nodes, None], 40, axis=1), 6, PUSHES, rng)
    flow, outside = tubes.start(model.track.z[nodes], 0 * model.track.z[nodes], nodes), []
    while (step := flow.step()).time.max() < 5.5:
        assert step.valid.all()
        now = fresh[np.arange(len(nodes)), np.round(step.time.numpy() / DT).astype(int)]
        outside.append(np.abs(now - row_major(step.center)[:, None]) > row_major(step.half)[:, None])
        assert np.mean(np.linalg.norm(now, axis=2) > step.size.numpy()[:, None]) < 0.005
    assert np.mean(outside) < 1e-3
    # The angle's deviation at rest is 0.01. Worst cases, summed step by step, would give over 0.4.
    assert row_major(step.half)[:, 0].max() < 0.09


def test_pushes_add_up_as_in_the_closed_form(disturbed):
    model, jacobian = disturbed[1], np.array([[0.0, 1.0], [-2.0, -1.0]])
    bounds = replace(model.bounds, jacobian=np.broadcast_to(jacobian, model.bounds.jacobian.shape))
    flow = LoggedTubes(model.track, bounds, Norm(np.eye(2), 2), np.inf, CPU).start(
        model.track.z[:1], np.zeros((1, 2)), np.array([0])
    )
    time = float([flow.step() for _ in range(25)][-1].time)
    final, decay = wander(jacobian, bounds.disturbance, 1.0), expm(time * jacobian)
    expected = 2 * push_sigmas(2) ** 2 * (final - decay @ final @ decay.T)
    assert row_major(flow.scatter)[0] == pytest.approx(expected, abs=0.01 * expected.max())


@pytest.mark.parametrize("p", [1.0, 2.0, np.inf])
@pytest.mark.parametrize("states", [1, 2, 4])
def test_the_norm_over_an_ellipsoid(p, states):
    rng = np.random.default_rng(states)
    norm, roots = Norm(rng.normal(size=(states, states)), p), rng.normal(size=(9, states, states))
    directions = rng.normal(size=(3000, 1, states, 1))
    largest = norm((roots @ (directions / np.linalg.norm(directions, axis=2, keepdims=True)))[..., 0]).max(
        axis=0
    )
    bound = Pushes(np.eye(states), norm, CPU).size(state_major(roots @ roots.swapaxes(1, 2), CPU))
    assert ((0.6 if p == 1 else 0.9) * bound.numpy() < largest).all()
    assert (largest <= bound.numpy() * (1 + 1e-9)).all()


@pytest.mark.parametrize(("jitter", "lost"), [(0.1, 0), (0.45, 0), (0.1, 0.03)])
def test_stamps_that_jitter_are_put_back_on_their_clock(calm, jitter, lost):
    rng, right = np.random.default_rng(0), rollouts_of(calm)
    kept = rng.random(len(right.t)) >= lost
    offsets = np.r_[0, np.cumsum(np.bincount(right.run_of_sample[kept]))]
    stamps = right.t + jitter * DT * rng.uniform(-1, 1, len(right.t))
    steady, deviation = steady_clock(replace(right, t=stamps[kept], x=right.x[kept], offsets=offsets))
    assert deviation == pytest.approx(jitter * DT / np.sqrt(3), rel=0.25)
    assert np.diff(steady.t)[np.diff(steady.run_of_sample) == 0] == pytest.approx(
        np.diff(right.t[kept])[np.diff(steady.run_of_sample) == 0], rel=2e-3
    )


def test_uneven_stamps_that_are_right_are_kept():
    fine = released(pendulum, runs=6, seconds=4, dt=DT / 10, substeps=1)
    picks = 10 * np.arange(1, 79) + np.random.default_rng(0).integers(-2, 3, (6, 78))
    logs = rollouts_of(fine[np.arange(6)[:, None], picks], t=picks * DT / 10)
    assert steady_clock(logs) == (logs, 0.0)
