"""Enclosures of networks, and tubes of maps and sampled loops, against plain evaluation and SciPy."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from formulas import CPU, equations_of, random_tree
from scipy.integrate import solve_ivp
from torch import nn

from trajcert.adapters.simulators.equation_field import torch_function
from trajcert.adapters.systems.sequential import read_sequential
from trajcert.core.equations import Apply, Equations, State
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.axes import Axes
from trajcert.evidence.interval.ball import FallingBall
from trajcert.evidence.interval.chords import affine_enclosure
from trajcert.evidence.interval.field import IntervalField
from trajcert.evidence.interval.motion import motion_of

ACTIVATIONS = [nn.ReLU(), nn.Tanh(), nn.Sigmoid(), nn.LeakyReLU(0.1), nn.Hardtanh(-0.5, 1)]
ONES = np.ones(2)
UNIT = Frame(0 * ONES, ONES, -ONES, ONES)
SHIFTED = Frame(np.array([0.1, -0.2]), np.array([0.5, 2.0]), -ONES, ONES)
NORM = Norm(np.array([[1.0, 0.4], [0.0, 0.7]]), 2)


def random_network(rng):
    torch.manual_seed(int(rng.integers(1000)))
    widths, layers = [2, *rng.integers(2, 20, rng.integers(1, 4)).tolist(), 2], []
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), ACTIVATIONS[rng.integers(len(ACTIVATIONS))]]
        layers[-2].weight.data *= 3
    return nn.Sequential(*layers).double()


def points_of(rng, center, half, count=60):
    """(count, boxes, states), many of them corners."""
    return center + half * rng.uniform(-1.5, 1.5, (count, *center.shape)).clip(-1, 1)


def usage_of_enclosure(expressions, truth, rng):
    """How much of the enclosure's width the true values use, in random directions: at most 1 if it holds."""
    field = IntervalField(Equations(("x", "y"), expressions, None), UNIT, CPU)
    center, half = rng.uniform(-1.5, 1.5, (30, 2)), 10 ** rng.uniform(-6, 0.3, (30, 1)) * rng.random((30, 2))
    sides = state_major(half, CPU)
    found = affine_enclosure(field, state_major(center, CPU), sides, lambda g: (g.abs() * sides).sum(1))
    value, matrix, segments, rounding = map(row_major, found)
    x = points_of(rng, center, half)
    true = truth(torch.tensor(x.reshape(-1, 2))).detach().numpy().reshape(x.shape)
    missed = true - value - np.einsum("bij,nbj->nbi", matrix, x - center)
    sheared = row_major(found.errors()) + 1e-15 * np.eye(2)
    directions = rng.normal(size=(2, 8))
    width = np.abs(segments @ directions).sum(axis=1) + (rounding + 1e-15) @ np.abs(directions)
    claimed = np.isfinite(width).all(axis=1) & np.isfinite(value + matrix.sum(axis=2)).all(axis=1)
    by_shear = np.abs(missed @ directions) / np.abs(directions.T @ sheared).sum(axis=2)
    assert by_shear[:, claimed].max(initial=0) <= 1
    return (np.abs(missed @ directions) / width)[:, claimed].max(initial=0)


def test_the_enclosure_of_a_random_network_holds_its_values():
    rng, usage = np.random.default_rng(0), []
    for _ in range(30):
        module = random_network(rng)
        usage.append(usage_of_enclosure(read_sequential(module).apply((State(0), State(1))), module, rng))
    assert 0.9 < np.max(usage) <= 1


def test_the_enclosure_of_random_formulas_holds_their_values():
    rng, usage = np.random.default_rng(1), []
    for _ in range(60):
        trees = random_tree(rng, 2, 3), random_tree(rng, 2, 2)
        usage.append(usage_of_enclosure(trees, torch_function(trees, CPU), rng))
    assert 0.9 < np.max(usage) <= 1


def tube_steps(equations, center, half, tau):
    """For each valid step: its row, and its time, centre, half-widths, size and peak."""
    boxes = (state_major(part, CPU) for part in (center, half))
    flow = motion_of(equations, SHIFTED, CPU).tubes(NORM, tau, *boxes)
    going = np.ones(len(center), bool)
    while going.any():
        step = flow.step()
        parts = [row_major(part) for part in (step.time, step.center, step.half, step.size, step.peak)]
        for row in np.flatnonzero(going & row_major(step.valid)):
            yield row, *(part[row] for part in parts)
        going &= row_major(step.more)


def test_the_tube_of_a_map_holds_every_run():
    formulas = equations_of("-0.7*x + 0.2*tanh(y) + 0.1*x*y", "0.6*y - clip(2*x, -0.5, 0.5)").dynamics
    rng, advance = np.random.default_rng(2), torch_function(formulas, CPU)
    center, half = rng.uniform(-1, 1, (20, 2)), rng.uniform(0, 0.2, (20, 2))
    runs = [SHIFTED.state(points_of(rng, center, half))]
    for _ in range(10):
        runs.append(advance(torch.tensor(runs[-1].reshape(-1, 2))).numpy().reshape(runs[0].shape))
    steps = list(tube_steps(Equations(("x", "y"), formulas, None, 0.1), center, half, 1.05))
    assert len(steps) == 10 * len(center)
    for row, time, middle, extent, size, _ in steps:
        z = SHIFTED.unit(runs[round(time / 0.1)][:, row])
        assert (np.abs(z - middle) <= extent).all()
        assert NORM(z).max() <= size


def test_the_tube_of_a_sampled_loop_holds_every_run_and_returns_only_at_samples():
    *plant, law = equations_of("y", "6*sin(x) + 2*clip(z, -3, 3)", "0.2 - 6*x - 2*tanh(y)").dynamics
    rng, period = np.random.default_rng(3), 0.2
    center, half = rng.uniform(-0.4, 0.4, (6, 2)), rng.uniform(0, 0.05, (6, 2))
    starts, pieces = SHIFTED.state(points_of(rng, center, half, 20)), []
    x = starts.reshape(-1, 2).T
    for _ in range(5):
        push = 2 * (0.2 - 6 * x[0] - 2 * np.tanh(x[1])).clip(-3, 3)

        def rates(_, flat, push=push):
            angle, speed = flat.reshape(2, -1)
            return np.r_[speed, 6 * np.sin(angle) + push]

        pieces.append(solve_ivp(rates, (0, period), x.ravel(), rtol=1e-11, atol=1e-12, dense_output=True).sol)
        x = pieces[-1](period).reshape(2, -1)

    def at(time, row):
        k = min(int(time / period), 4)
        return SHIFTED.unit(pieces[k](time - k * period).reshape(2, *starts.shape[:2])[:, :, row].T)

    loop = Equations(("x", "y"), tuple(plant), None, period, (law,))
    before, instants = np.zeros(len(center)), []
    for row, time, middle, extent, size, peak in tube_steps(loop, center, half, 1.1):
        assert (np.abs(at(time, row) - middle) <= extent + 1e-9).all()
        assert NORM(at(time, row)).max() <= size
        assert max(NORM(at(t, row)).max() for t in np.linspace(before[row], time, 4)) <= peak
        before[row] = time
        instants += [time] * bool(np.isfinite(size))
    assert sorted(instants) == pytest.approx(np.repeat(period * np.arange(1, 6), len(center)))


def test_the_ball_of_a_high_gain_network_is_proven_up_to_where_the_norm_rises():
    policy = nn.Sequential(nn.Linear(2, 1, bias=False), nn.Tanh())
    policy[0].weight.data = torch.tensor([[-30.0, -10.0]])
    push = Apply("mul", (20.0, *read_sequential(policy).apply((State(0), State(1)))))
    equations = equations_of(push, "x - y + 4*y^3")
    motion, norm = motion_of(equations, UNIT, CPU), Norm(np.array([[3.0, 1.0], [0.0, 2.0]]), 2)
    assert Axes(motion, norm).turned
    z = np.random.default_rng(4).uniform(-1, 1, (200_000, 2))
    rates = torch_function(equations.dynamics, CPU)(torch.tensor(z)).numpy()
    rising = ((z @ norm.weights.T) * ((rates + 0.1 * z) @ norm.weights.T)).sum(axis=1) > 0
    limit = norm(z[rising]).min()
    ball = FallingBall(motion, Problem(UNIT, norm, 0.05, 1.0, 0.1), lambda _: 0.0)
    assert 0.75 * limit < ball.widen(0.05, 2 * limit, 0.1, lambda: ball.tested < 20_000) < limit
