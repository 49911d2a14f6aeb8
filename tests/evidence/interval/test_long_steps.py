"""Steps that are far longer than the fastest mode, against the matrix exponential and a stiff solver."""

import itertools

import numpy as np
import pytest
import torch
from formulas import CPU, interval_field, true_field
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from trajcert.core.norms import Norm
from trajcert.core.tensors import constant, row_major, state_major
from trajcert.evidence.interval.flow import IntervalFlow
from trajcert.evidence.interval.linear import LinearStep
from trajcert.proof.tube import Spread, TensorNorm

PIECES = 256


def column(values):
    return state_major(np.array([values], float), CPU)


@pytest.mark.parametrize("seed", range(24))
def test_a_doubled_step_bounds_the_exact_solution_under_the_worst_push(seed):
    rng, levels = np.random.default_rng(seed), seed % 6
    jacobian, scale = rng.standard_normal((3, 3)) - np.diag(rng.uniform(0, 6, 3)), rng.uniform(0.3, 1, 3)
    h = 0.99 * 2**levels / (np.abs(jacobian) @ scale / scale).max()
    velocity, half = rng.standard_normal(3), rng.uniform(0, 1, 3)
    middle, radius = 10 ** rng.uniform(-6, 0) * rng.standard_normal(3), 10 ** rng.uniform(-6, 0, 3)
    starts = Spread.of_box(column(half))
    step = LinearStep(
        *map(column, (jacobian, velocity)), starts, *map(column, (h, levels)), constant(scale[:, None], CPU)
    )
    margin = torch.zeros(3, 1, dtype=torch.float64)
    for _ in range(30):
        shift, error, push = step.driven(column(middle), column(radius), margin, 1 + margin)
        margin = 1.01 * push
    transition, travel, bulge, shift, error, push = (
        row_major(part)[0] for part in (step.transition, step.travel, step.bulge, shift, error, push)
    )
    assert step.short.item()

    # Over each piece of the step, a constant push e adds Ψ e, which later pieces carry on.
    piece = expm(np.block([[jacobian, np.eye(3)], [np.zeros((3, 6))]]) * h / PIECES)
    corners = half * np.array(list(itertools.product((-1, 1), repeat=3)))
    ends, runs, carried, worst = corners @ transition.T + travel, corners, piece[:3, 3:], np.zeros(3)
    for share in np.arange(1, PIECES + 1) / PIECES:
        runs = runs @ piece[:3, :3].T + piece[:3, 3:] @ (velocity + middle)
        worst, carried = worst + np.abs(carried) @ radius, piece[:3, :3] @ carried
        assert (np.abs(runs - corners - share * (ends - corners)) + worst <= bulge + push).all()
    assert (np.abs(runs - ends - shift) + worst <= error).all()


STIFF = {
    "along a state": ("-x + y", "-10000*(y + sin(x))"),
    "across the states": ("-1000*(x - y) - x + 0.3*y*y", "1000*(x - y) - y"),
    "ringing": ("-x + 0.5*y*x", "z", "-40000*(y - 0.5*x) - 150*z"),
}


@pytest.mark.parametrize("name", STIFF)
def test_a_stiff_tube_holds_its_runs_in_few_steps(name):
    formulas, tau = STIFF[name], 3.0
    states, f = len(formulas), true_field(*formulas)
    norm, center, half = Norm(np.eye(states), 2), np.array([0.7, -0.2, 0.1])[:states], np.full(states, 0.02)
    flow = IntervalFlow.start(
        interval_field(*formulas), TensorNorm(norm, CPU), tau, column(center), column(half)
    )
    runs = [
        solve_ivp(
            lambda _, x: f(x[None])[0], (0, tau), start, "LSODA", dense_output=True, rtol=1e-9, atol=1e-11
        ).sol
        for start in center + half * np.array([[1, 1, 1], [-1, 1, -1], [-1, -1, 1]])[:, :states]
    ]
    began = 0.0
    for _ in range(500):
        step = flow.step()
        if step.valid.item():
            path = np.array([run(np.linspace(began, step.time.item(), 20)).T for run in runs])
            assert (np.abs(path[:, -1] - row_major(step.center)) <= row_major(step.half) + 1e-7).all()
            assert norm(path).max() <= step.peak.item() + 1e-7
            began = step.time.item()
        if not step.more.item():
            break
    assert began == pytest.approx(tau)
    assert step.size.item() < 1.3 * norm(path[:, -1]).max()
