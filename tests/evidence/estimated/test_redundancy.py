import numpy as np
import pytest
from free_runs import log_of, simulate

import trajcert
from trajcert.evidence.estimated.redundancy import Redundancy, find_redundancy
from trajcert.proof.track import Track


def pendulum(x):
    return np.c_[x[:, 1], -2 * np.sin(x[:, 0]) - x[:, 1]]


def runs_of(field, count):
    return simulate(field, np.random.default_rng(count).uniform(-1.5, 1.5, (count, 2)), 6)


def found_in(states, noise):
    z = states.reshape(-1, states.shape[2])
    z = z + noise * np.random.default_rng(0).standard_normal(z.shape)
    run, error = np.arange(len(z)) // states.shape[1], np.full(z.shape, 5 * noise + 1e-12)
    return find_redundancy(
        Track(run, 0.0 * run, z, error, error / 5), np.zeros(z.shape[1]), np.ones(z.shape[1])
    )


@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize(
    ("signals", "runs", "expected"),
    [
        (lambda q, v: (np.sin(q), np.cos(q), v), 1, Redundancy("circle", (0, 1))),
        (lambda q, v: (q, v, 3 - 2 * q), 4, Redundancy("linear", (0, 2))),
        (lambda q, v: (q, v, q - v), 8, Redundancy("linear", (0, 1, 2))),
        (lambda q, v: (v, 0.5 * np.sin(q), 1 - 0.5 * np.cos(q)), 8, Redundancy("curve", (1, 2))),
        (lambda q, v: (q, v, np.sin(q)), 20, Redundancy("curve", (0, 2))),
    ],
    ids=["sine and cosine", "copy", "sum", "position of the tip", "angle and sine"],
)
def test_tied_states_are_found(signals, runs, expected, noise):
    assert found_in(np.stack(signals(*runs_of(pendulum, runs).transpose(2, 0, 1)), axis=2), noise) == expected


@pytest.mark.parametrize("runs", [1, 2, 3, 6, 20])
@pytest.mark.parametrize(
    "field",
    [
        pendulum,
        lambda x: -x,
        lambda x: x @ [[0, -1], [1, -0.01]],
        lambda x: np.c_[-0.3 * x[:, 0], 40 * (x[:, 0] ** 2 - x[:, 1])],
    ],
    ids=["pendulum", "straight runs", "hardly damped", "fast onto a curve"],
)
def test_independent_states_are_left_alone(field, runs):
    assert found_in(runs_of(field, runs), 0.001) is None


def test_the_remedy_is_named_and_nothing_is_requested():
    q, v = runs_of(pendulum, 12).transpose(2, 0, 1)
    circle = trajcert.certify(log_of(np.stack([np.sin(q), np.cos(q), v], axis=2), "scv"), radius=0.5)
    assert (circle.verdict, circle.requests) == ("inconclusive", None)
    assert "'s' and 'c' are the sine and cosine" in circle.reason
    copy = trajcert.certify(log_of(np.stack([q, v, np.degrees(q)], axis=2), "qvd"), radius=[1, 1, 57])
    assert "--states q,v." in copy.reason
