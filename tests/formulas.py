"""Equations for tests: from text, at random, and as plain functions that share no code with the intervals."""

import json

import numpy as np
import torch

from trajcert.adapters.simulators.equation_field import equation_field
from trajcert.adapters.systems.formula import parse_formula
from trajcert.core.equations import ARITY, Apply, Equations, State
from trajcert.core.problem import Frame
from trajcert.evidence.interval.motion import motion_of

NAMES = ("x", "y", "z", "w")
CPU = torch.device("cpu")


def equations_of(*formulas):
    """Each formula is a text or a tree, in the states x, y, z and w."""
    states = NAMES[: len(formulas)]
    names = {name: State(k) for k, name in enumerate(states)}
    trees = (parse_formula(f, names, "test") if isinstance(f, str) else f for f in formulas)
    return Equations(states, tuple(trees), None)


def system_file(folder, *formulas):
    path = folder / "system.toml"
    path.write_text(f"states = {json.dumps(NAMES[: len(formulas)])}\ndynamics = {json.dumps(formulas)}\n")
    return path


def true_field(*formulas):
    """Maps an array (rows, states) to its velocities."""
    field = equation_field(equations_of(*formulas), CPU)
    return lambda x: field(torch.tensor(x)).numpy()


def flow_motion(*formulas, origin=0.0, scale=1.0):
    ones = np.ones(len(formulas))
    return motion_of(equations_of(*formulas), Frame(origin * ones, scale * ones, -ones, ones), CPU)


def interval_field(*formulas, **frame):
    return flow_motion(*formulas, **frame).field


def random_tree(rng, states, depth):
    """A tree in which every operation has an argument that varies, as the parser leaves it."""
    if depth == 0:
        # A random factor rules out exact ties in min, max and clip, where autograd picks a slope at will.
        return Apply("mul", (float(rng.uniform(-1.5, 1.5)), State(int(rng.integers(states)))))
    operation = str(rng.choice(list(ARITY)))
    arguments = [random_tree(rng, states, depth - 1)]
    for _ in range(ARITY[operation] - 1):
        constant = float(rng.choice([-2, -1, -0.5, 0.3, 1.5, 2, 3]))
        arguments.append(constant if rng.random() < 0.4 else random_tree(rng, states, rng.integers(depth)))
    return Apply(operation, tuple(arguments[k] for k in rng.permutation(len(arguments))))
