"""True trajectories against the tubes that the equations give."""

import itertools

import numpy as np
import pytest
from attack import solve
from formulas import CPU, interval_field, true_field

from trajcert.core.norms import Norm
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.flow import IntervalFlow
from trajcert.proof.tube import TensorNorm

SYSTEMS = {
    "cubic": ("x - 2*x**3",),
    "fast spiral": ("-0.1*x + 6*y", "-6*x - 0.1*y"),
    "van der pol": ("-y", "x - (1 - x*x)*y"),
    "stiff": ("-x + y*y", "-20*y + 10*sin(x)"),
    "kinks": ("y", "sin(x) - clip(4*x + 2*y, -1, 1) - 0.3*abs(y)*y + 0.2*abs(x)"),
    "three states": ("-x + y*z", "-tanh(y) + 2*z", "-2*y - z + max(x, 0)"),
}


def steps_of(flow):
    """Per step: the rows that made it, and the step's fields as arrays."""
    active, began = np.ones(len(flow.time), bool), np.zeros(len(flow.time))
    while active.any():
        step = flow.step()
        found = {name: row_major(value) for name, value in step._asdict().items() if value is not None}
        found |= {"began": began, "between": row_major(flow.between)}
        yield np.flatnonzero(active & found["valid"]), found
        began = np.where(found["valid"], found["time"], began)
        active &= found["more"]


@pytest.mark.parametrize(("name", "p"), list(zip(SYSTEMS, itertools.cycle([2, np.inf, 1]))))
def test_trajectories_stay_in_their_tubes(name, p):
    formulas, rng, tau = SYSTEMS[name], np.random.default_rng(0), 1.5
    states = len(formulas)
    norm = Norm(np.eye(states) + rng.uniform(-0.3, 0.3, (states, states)), p)
    center = rng.uniform(-0.9, 0.9, (5, states))
    half = np.array([0.1, 0.03, 0.01, 1e-3, 0])[:, None] * np.ones(states)
    corners = np.array(list(itertools.product((-1, 1), repeat=states)))
    starts = center[:, None] + half[:, None] * corners
    true = solve(true_field(*formulas), starts.reshape(-1, states), tau)
    box = state_major(center, CPU), state_major(half, CPU)
    flow = IntervalFlow.start(interval_field(*formulas), TensorNorm(norm, CPU), tau, *box, grain=0.02)

    share, slack, reached = np.linspace(0, 1, 7), 1e-8, np.zeros(5)
    for rows, step in steps_of(flow):
        for row in rows:
            times = step["began"][row] + share * (step["time"][row] - step["began"][row])
            path = true(times).reshape(len(times), *starts.shape)[:, row]
            assert (np.abs(path[-1] - step["center"][row]) <= step["half"][row] + slack).all()
            assert norm(path[-1]).max() <= step["size"][row] + slack
            assert norm(path).max() <= step["peak"][row] + slack
            chord = path[0] + share[:, None, None] * (path[-1] - path[0])
            assert (np.abs(path - chord) <= step["between"][row] + slack).all()
            reached[row] = times[-1]
    assert reached[2:] == pytest.approx(tau)


def one_state_flow(formula, center, half, tau):
    box = (state_major(np.array([[value]]), CPU) for value in (center, half))
    return IntervalFlow.start(interval_field(formula), TensorNorm(Norm(np.eye(1), 2), CPU), tau, *box)


def test_a_rejected_step_leaves_the_tube_as_it_was():
    flow = one_state_flow("-x*x", 1.0, 0.01, tau=5.0)
    flow.control.h = flow.control.h + 4
    assert not flow.step().valid.item()
    assert (flow.time.item(), flow.section.center.item(), flow.section.extent.item()) == (0, 1, 0.01)
    steps = [step for rows, step in steps_of(flow) if len(rows)]
    assert steps[-1]["time"][0] == pytest.approx(5)
    for step in steps:
        ends = 1 / (1 / np.array([0.99, 1.01]) + step["time"][0])
        assert (np.abs(ends - step["center"][0]) <= step["half"][0] + 1e-15).all()


@pytest.mark.parametrize(
    ("formula", "end"),
    [("x*x", 1 / 1.001), ("-sqrt(x)", 2 * 0.999**0.5), ("-1/x", 0.999**2 / 2), ("-1 + 1e-9*log(x)", 0.999)],
)
def test_a_tube_stops_before_its_solution_ends(formula, end):
    steps = itertools.islice(steps_of(one_state_flow(formula, 1.0, 1e-3, 3.0)), 600)
    times = [step["time"][0] for rows, step in steps if len(rows)]
    assert 0.7 * end < max(times) < end
