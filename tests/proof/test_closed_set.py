"""No strategy, however senseless, can make the closed set claim something false."""

import contextlib
import math

import numpy as np
import pytest
import torch
from formulas import flow_motion, true_field
from scipy.integrate import solve_ivp

from trajcert.core.norms import Norm
from trajcert.core.problem import Frame, Problem
from trajcert.evidence.interval.tubes import IntervalTubes
from trajcert.proof.closed_set import ClosedSet
from trajcert.proof.region import Region
from trajcert.proof.returns import Returns

CPU = torch.device("cpu")
# The origin attracts about half of the box, at a rate of 1 at best. From further out, runs settle elsewhere.
BISTABLE = "-x + 1.5*tanh(3*x**3)"


def line(alpha, eps=0.1, tau=0.8):
    ones = np.ones(1)
    return Problem(Frame(0 * ones, ones, -ones, ones), Norm(np.eye(1), 2), eps, tau, alpha)


def senseless_move(closed, rng):
    count = len(closed.cells)
    rows = rng.integers(-count, count, rng.integers(1, count + 1))
    aim = [None, None, Region(math.inf, CPU), closed.region_of(rng.random(count) < 0.9)][rng.integers(4)]
    match rng.integers(8):
        case 0 | 1 if count < 100:
            closed.split(
                rows, rng.integers(rng.random() < 0.9, 5, (len(rows), 1)), aim, lambda: rng.random() < 0.8
            )
        case 2 | 3:
            closed.test(rows, aim)
        case 4:
            closed.lower_rate(rng.choice([-1, math.nan, 5, 0.9, 0.4]))
        case 5:
            closed.trim(lambda: rng.random() < 0.8)
        case 6 if not closed.has_shell:
            closed.add_shell(rng.normal())
        case 7 if count < 100:
            closed.tighten(rows, rng.integers(1, 4, (len(rows), 1)))
        case _:
            closed.close(rng.integers(4))


@pytest.mark.parametrize("seed", range(4))
@torch.inference_mode()
def test_a_random_strategy_certifies_only_what_is_true(seed):
    problem, rng = line([None, 0.3][seed % 2]), np.random.default_rng(seed)
    closed = ClosedSet(problem, IntervalTubes(flow_motion(BISTABLE), problem), CPU)
    for _ in range(50):
        with contextlib.suppress(ValueError):
            senseless_move(closed, rng)
    closed.lower_rate(0.3)
    closed.split(np.arange(len(closed.cells)), np.full((len(closed.cells), 1), 4))
    closed.test(np.arange(len(closed.cells)))
    closed.close(10)
    claim, cells = closed.claim(), closed.cells[closed.members]
    assert claim.coverage > 0.2
    starts, t = np.r_[cells.center - cells.half, cells.center + cells.half], np.linspace(0, 12, 400)
    field = true_field(BISTABLE)
    runs = solve_ivp(
        lambda _, x: np.asarray(field(x[:, None]))[:, 0],
        (0, 12),
        starts[:, 0],
        t_eval=t,
        rtol=1e-9,
        atol=1e-12,
    )
    assert (np.abs(runs.y) <= claim.envelope(np.abs(starts), t) * (1 + 1e-6)).all()


def test_what_a_strategy_sees_is_read_only():
    closed = ClosedSet(line(0.3), None, CPU)
    for array in (
        closed.members,
        closed.returns.rate,
        closed.returns.rank,
        closed.cells.half,
        closed.cells.in_ball,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[:] = 1


def test_first_cells_with_a_hole_are_refused():
    with pytest.raises(ValueError, match="tile"):
        ClosedSet(line(0.3), None, CPU, (np.array([[-0.6], [0.6]]), np.full((2, 1), 0.4)))


class Chain:
    """Cells beyond 0.2 each land in the next one inward, and the first of them does not decay."""

    def test(self, center, half, floor, goal):
        found, outer = Returns.none(*center.shape), center[:, 0] > 0.2
        found.rate[:], found.rank[:], found.overshoot[:], found.peak[:] = 1.0, 0.5, 1.0, floor
        found.center[:], found.half[:] = (center - 2 * half) * outer[:, None], 0
        found.size[:] = np.abs(found.center[:, 0])
        found.rate[outer & (center[:, 0] < 0.25)] = -np.inf
        return found


@pytest.mark.parametrize("passes", [100, 3])
def test_trimming_follows_a_chain_of_landings_to_its_end(passes):
    closed = ClosedSet(line(0.5, eps=0.02), Chain(), CPU)
    closed.split(np.array([0]), np.array([[64]]))
    closed.test(np.arange(64))
    left = iter(range(passes, -1, -1))
    assert closed.trim(lambda: next(left) > 0) == (passes == 100)
    assert closed.members.tolist() == ((closed.cells.center[:, 0] < 0.2) & (passes == 100)).tolist()
