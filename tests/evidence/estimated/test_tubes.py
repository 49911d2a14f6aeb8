"""True trajectories, from SciPy, against the tubes that are meant to hold them."""

import math

import numpy as np
import pytest
import torch
from attack import solve
from random_systems import grid_starts, log_of, random_system

from trajcert.adapters.logs import check_reading, read_logs
from trajcert.core.norms import Norm
from trajcert.core.progress import Clock
from trajcert.core.settings import Settings
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.estimated.bounds import StepBounds
from trajcert.evidence.estimated.model import build_model
from trajcert.evidence.estimated.switches import Switches
from trajcert.evidence.estimated.tubes import LoggedTubes
from trajcert.proof.track import Track, first_stop
from trajcert.proof.tube import Spread, TensorNorm

CPU = torch.device("cpu")


@pytest.mark.parametrize("p", [1.0, 2.0, math.inf])
@pytest.mark.parametrize("states", [1, 2, 4])
def test_a_spread_holds_every_point_that_is_mapped_and_pushed(p, states):
    rng = np.random.default_rng(states)
    norm, shape = Norm(rng.normal(size=(states, states)), p), (20, states)
    half, center, noise = rng.random(shape), 5 * rng.normal(size=shape), 0.1 * rng.random(shape)
    spread = Spread.of_box(state_major(half, CPU))
    points = half * rng.choice([-1, 1], (2000, *shape))
    for _ in range(4):
        matrix, push = rng.normal(size=(*shape, states)), 0.3 * rng.random(shape) * (rng.random(shape) < 0.8)
        spread = spread.mapped(state_major(matrix, CPU))
        spread.widen(state_major(push, CPU))
        points = (matrix @ points[..., None])[..., 0] + push * rng.choice([-1, 1], points.shape)
        used = np.abs(points).max(axis=0) / row_major(spread.extent())
        assert 0.8 < np.median(used) <= used.max() <= 1 + 1e-12
        size = TensorNorm(norm, CPU).of_set(state_major(center, CPU), spread, state_major(noise, CPU))
        used = norm(center + points + noise * rng.choice([-1, 1], points.shape)).max(axis=0) / size.numpy()
        assert 0.7 < np.median(used) <= used.max() <= 1 + 1e-12


def exact_bounds(system, track, span=1):
    """Bounds from the equations, so that a tube has no statistical slack to hide a fault in."""
    states, radii = track.z.shape[1], np.array([0.3, 3.0])
    following = np.minimum(np.arange(len(track)) + span, first_stop(~track.continues))
    jacobian = system.jacobian((track.z + track.z[following]) / 2)
    second = np.einsum("im,mj,mk->ijk", *(np.abs(m) for m in (system.bend, system.mix, system.mix)))
    zero = np.zeros((1, 2, states, states))
    curvature = np.broadcast_to(second, (1, 2, *second.shape))
    return StepBounds(
        following,
        jacobian,
        np.zeros(len(track), int),
        radii,
        zero[:, 0],
        zero,
        curvature,
        np.zeros((1, 2)),
        10,
        Switches.none(states),
        np.zeros((states, states)),
    )


def follow_cells(field, tubes, norm, nodes, width, rng):
    """The largest shares of the tubes' boxes, sizes and peaks that true runs use, and the steps checked."""
    z = tubes.track.z[nodes]
    center, half = z + width * rng.uniform(-1, 1, z.shape), width * rng.uniform(0.2, 1, z.shape)
    starts = center + half * rng.choice([-1, 1], (12, *z.shape))
    truth = solve(field, starts.reshape(-1, z.shape[1]), 10, far=50)
    flow, alive, before = tubes.start(center, half, nodes), np.ones(len(z), bool), np.zeros(len(z))
    used, checked = np.zeros(3), 0
    for _ in range(25):
        step = flow.step()
        alive &= step.valid.numpy()
        time, middle, reach, size, peak = (row_major(figure) for figure in step[:5])
        for k in np.flatnonzero(alive):
            path = truth(np.linspace(before[k], time[k], 9)).reshape(9, *starts.shape)[:, :, k]
            shares = np.abs(path[-1] - middle[k]) / reach[k], norm(path[-1]) / size[k], norm(path) / peak[k]
            used = np.maximum(used, [share.max() for share in shares])
        before, checked = time, checked + alive.sum()
    return used, checked


@pytest.mark.parametrize("seed", range(18))
def test_true_runs_stay_in_their_tubes_between_samples_too(seed):
    rng, states = np.random.default_rng(seed), 1 + seed % 3
    system = random_system(seed, states, rate=rng.choice([0.5, -0.3]), bend=rng.choice([0, 1]))
    log = log_of(system, rng.uniform(-1, 1, (6, states)), 3, rng.choice([0.03, 0.12]), uneven=seed % 2)
    z, noise = np.column_stack([log[f"x{k}"] for k in range(states)]), rng.choice([1e-8, 3e-3])
    error = np.full_like(z, noise)
    track = Track(log["rollout"], log["t"], z + noise * rng.choice([-1, 1], z.shape), error, error)
    norm = Norm(np.eye(states) + 0.3 * rng.normal(size=(states, states)), [1, 2, math.inf][seed // 3 % 3])
    span = 3 if np.median(np.diff(track.t)) < 0.06 else 1
    tubes = LoggedTubes(track, exact_bounds(system, track, span), norm, np.inf, CPU)
    nodes = np.flatnonzero(np.r_[True, ~track.continues[:-1]])
    for width in (1e-5, 0.05):
        used, checked = follow_cells(system, tubes, norm, nodes, width, rng)
        assert checked > 30
        assert 0.5 < used.min() <= used.max() <= 1 + 1e-6


@pytest.mark.parametrize(("seed", "rate", "noise"), [(0, 0.5, 0), (1, 0.3, 3e-3), (2, -0.2, 1e-3)])
def test_true_runs_stay_in_tubes_from_fitted_bounds(seed, rate, noise):
    rng, system = np.random.default_rng(seed), random_system(seed, rate=rate)
    log = log_of(system, grid_starts(2, 8), duration=3, noise=noise, uneven=seed % 2)
    settings = Settings(radius=(1, 1), equilibrium=(0, 0))
    model = build_model(read_logs(log, check_reading({})), settings, CPU, Clock(300))
    norm = Norm(np.eye(2), 2)
    tubes = LoggedTubes(model.track, model.bounds, norm, np.inf, CPU)
    nodes = rng.choice(np.flatnonzero(tubes.usable), 30)
    used, checked = follow_cells(system, tubes, norm, nodes, 0.03, rng)
    assert checked > 200
    assert used.max() <= 1


@pytest.mark.parametrize("fault", ["nan", "inf", "unknown", "gap", "tau"])
def test_a_step_without_bounds_is_not_valid(fault):
    system = random_system(0)
    log = log_of(system, np.array([[0.5, 0.5]]), duration=1)
    z = np.c_[log["x0"], log["x1"]]
    track = Track(log["rollout"], log["t"], z, 0 * z, 0 * z)
    bounds = exact_bounds(system, track)
    if fault in {"nan", "inf"}:
        bounds.jacobian[3, 0, 1] = float(fault)
    elif fault == "unknown":
        bounds.patch[3] = -1
    elif fault == "gap":
        track.t[4:] += 5
    tubes = LoggedTubes(track, bounds, Norm(np.eye(2), 2), 0.17 if fault == "tau" else 100, CPU)
    flow = tubes.start(z[:1], np.full((1, 2), 0.01), np.array([0]))
    assert [bool(flow.step().valid) for _ in range(4)] == [True, True, True, False]
