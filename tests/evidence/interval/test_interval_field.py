"""The lifted field and its enclosures, against autograd on the plain expression trees."""

from fractions import Fraction

import numpy as np
import pytest
import torch
from formulas import CPU, equations_of, interval_field, random_tree

from trajcert.adapters.simulators.equation_field import equation_field
from trajcert.core.equations import ARITY, Apply, State
from trajcert.core.tensors import row_major, state_major

BOXES, POINTS = 200, 24


def truth(formulas, origin, scale, z):
    """Values (rows, states) and Jacobians (rows, states, states) in unit coordinates."""
    z, origin, scale = torch.tensor(z, requires_grad=True), torch.tensor(origin), torch.tensor(scale)
    value = equation_field(equations_of(*formulas), CPU)(origin + z * scale) / scale
    rows = [torch.autograd.grad(column.sum(), z, retain_graph=True)[0] for column in value.T]
    return value.detach().numpy(), torch.stack(rows, dim=1).numpy()


def check_enclosures(formulas, seed):
    """Asserts every bound that is finite, and returns the share of boxes that have one."""
    rng, states = np.random.default_rng(seed), len(formulas)
    origin, scale = rng.uniform(-0.3, 0.3, states), rng.uniform(0.7, 2, states)
    center = rng.uniform(-1, 1, (BOXES, states))
    half = 10 ** rng.uniform(-3, 0.3, (BOXES, 1)) * rng.uniform(0.2, 1, center.shape)
    offsets = half * np.clip(rng.uniform(-1.5, 1.5, (POINTS, *center.shape)), -1, 1)
    offsets[0] = 0
    values, slopes = truth(formulas, origin, scale, (center + offsets).reshape(-1, states))
    values, slopes = values.reshape(offsets.shape), slopes.reshape(*offsets.shape, states)

    field, box = interval_field(*formulas, origin=origin, scale=scale), state_major(half, CPU)
    at = field.tangent(state_major(center, CPU))
    value, tangent = row_major(at.value), row_major(at.jacobian)
    middle, radius = map(row_major, field.remainder(at, box))
    jacobian, deviation = map(row_major, field.jacobian_bounds(at.point, box))

    with np.errstate(all="ignore"):
        # The rest is room for the reference's own rounding.
        room = 1e-9 * (1 + np.abs(values).max(axis=(0, 2)) + np.abs(slopes).max(axis=(0, 2, 3)))[:, None]
        bounded = np.isfinite(middle + radius).all(axis=1)
        missed = values - value - np.einsum("bij,pbj->pbi", tangent, offsets)
        assert (np.abs(missed - middle) <= radius * (1 + 1e-12) + room)[:, bounded].all()
        rounding = row_major(field.remainder(at, 0 * box)[1])
        for found in (value, row_major(field.value(at.point))):
            assert (np.abs(found - values[0]) <= room + rounding)[bounded].all()
        assert (np.abs(tangent - slopes[0]) <= room[..., None])[bounded].all()
        known = np.isfinite(jacobian + deviation).all(axis=(1, 2))
        assert (np.abs(slopes - jacobian) <= deviation + room[..., None])[:, known].all()
        assert np.isfinite(values[:, known]).all()
    return (bounded & known).mean()


@pytest.mark.parametrize("operation", ARITY)
def test_each_operation_is_enclosed(operation):
    arguments = (State(0), State(1), State(2))[: ARITY[operation]]
    assert check_enclosures((Apply(operation, arguments), "x", "y"), seed=0) > 0.2


@pytest.mark.parametrize(
    "formula",
    [
        *(f"(x + y/2)**{power}" for power in (-3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 7)),
        *(f"{name}(5*x - y)" for name in ("sin", "cos", "tan", "tanh", "atan")),
        "2**x",
        "clip(3*x, -1, 0.5)*abs(y)",
        "max(abs(x) - 0.3, min(y, x*y))",
        "(2*x + y)*(-4*x - 2*y)",
        "sin(x - y) + 2*sin(y - x)",
        "x*y - 3*y*x",
    ],
)
def test_powers_waves_kinks_and_shared_terms_are_enclosed(formula):
    assert check_enclosures((formula, "x"), seed=1) > 0.2


def test_random_nested_expressions_are_enclosed():
    shares = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        states = 1 + seed % 3
        # The other states stay plain, or most boxes would be undefined in one of them.
        shares.append(check_enclosures((random_tree(rng, states, 2 + seed % 4), *"xy"[: states - 1]), seed))
    assert np.mean(shares) > 0.4


@pytest.mark.parametrize("outer", ["{}", "tanh({})", "sin({})", "clip({}, -1, 1)", "x*{}", "({})**2"])
@pytest.mark.parametrize(
    ("formula", "edge"),
    [
        ("log(x)", 0),
        ("sqrt(x)", 0),
        ("1/x", 0),
        ("x/x", 0),
        ("x**-2", 0),
        ("x**x", 0),
        ("1/(x*x)", 0),
        ("tan(x)", np.pi / 2),
        ("asin(x)", 1),
        ("acos(x)", -1),
    ],
)
def test_no_bound_is_finite_over_an_undefined_point(outer, formula, edge):
    field = interval_field(outer.format(formula))
    half = np.repeat([1e-6, 0.01, 0.4], 5)[:, None]
    center = edge + half * np.tile([-0.99, -0.4, 0, 0.4, 0.99], 3)[:, None]
    center, half = state_major(center, CPU), state_major(half, CPU)
    assert not sum(field.remainder(field.tangent(center), half)).isfinite().any()
    assert not sum(field.jacobian_bounds(center, half)).isfinite().any()


def test_the_remainder_shrinks_with_the_square_of_the_box():
    field = interval_field("sin(x*y) + exp(y)/(2 + x)", "tanh(x)**3 - sqrt(1 + y*y)")
    at = field.tangent(state_major(np.full((2, 2), 0.4), CPU))
    radius = row_major(field.remainder(at, state_major(np.array([[1e-2] * 2, [1e-3] * 2]), CPU))[1])
    assert radius[0] / radius[1] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("gain", [1e6, 1e12, 1e18])
def test_a_hard_saturation_is_not_lost_to_rounding(gain):
    field = interval_field(f"x*clip({gain}*(x + 5), -0.3, 0.3)")
    at = field.tangent(state_major(np.array([[0.7]]), CPU))
    middle, radius = field.remainder(at, 0 * at.point)
    assert abs(Fraction(0.7) * Fraction(0.3) - Fraction((at.value + middle).item())) <= radius.item()
