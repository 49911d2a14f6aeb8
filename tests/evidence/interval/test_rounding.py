"""Enclosures of formulas with extreme constants, against mpmath on the text as written."""

import re

import mpmath
import numpy as np
import pytest
from formulas import CPU, equations_of, interval_field, system_file

import trajcert
from trajcert.core.exact import exact
from trajcert.core.tensors import row_major, state_major
from trajcert.evidence.interval.chords import affine_enclosure

MP = mpmath.mp.clone()
MP.dps = 1500
FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan", "sinh", "cosh", "asin", "acos")
EXPONENTS = (-320, -200, -170, -100, -30, -17, -15, -8, 0, 8, 15, 17, 30, 100, 170, 200)
# Shapes in which a large number undoes a small one, so that whatever was lost in between shows.
SHAPES = (
    "({a} + {b})",
    "({a} - {b})",
    "({a}*{b})",
    "({a}/(2 + {b}))",
    "{f}({a})",
    "max({a}, {b})",
    "clip({a}*{big}, -1, 0.3)",
    "({a})**{p}",
    "(({a} + {big}) - {big})",
    "(({big}*{a} + {b}) - {a}*{big})",
    "(((1 + {small})*{a} - {a})*{big})",
    "({a}*{small}*{small}*{big}*{big})",
    "((1 + {small}*{a})**2)",
    "(({big} + {a})*({big} + {b})*{small}*{small})",
    "({big}*({f}(0.5 + {small}*{a}) - {f}(0.5)))",
    "({big}*({f}({a} + {small}) - {f}({a})))",
    "({big}*log(1 + {small}*{a}))",
    "({big}*{f}({small}*{a}))",
    "{f}({big}*{a})",
    "({big}*({big}*(3 + {a}))**-1)",
    "(({small}*{a})**3*{big}*{big}*{big})",
)


def random_formula(rng, depth):
    if depth == 0:
        return str(rng.choice(["x", "y", "(0.1*x - y)", "(x + 0.3)"]))
    power = rng.choice(EXPONENTS)
    return str(rng.choice(SHAPES)).format(
        a=random_formula(rng, depth - 1),
        b=random_formula(rng, rng.integers(depth)),
        f=rng.choice(FUNCTIONS),
        p=rng.choice(["2", "3", "-1", "(1/3)", "1.5", "(2 + 1e-20)"]),
        big=f"1e{min(abs(power), 300)}",
        small=f"1e-{abs(power)}",
    )


def as_written(formula):
    """A function of (x, y) that raises ValueError where the formula has no real value."""

    def real(value):
        if not isinstance(value, MP.mpf):
            raise ValueError("undefined")
        return value

    names = {name: lambda u, name=name: real(getattr(MP, name)(real(u))) for name in FUNCTIONS}
    names |= {"N": MP.mpf, "pi": MP.pi, "clip": lambda u, low, high: min(max(real(u), low), high)}
    code = compile(re.sub(r"[\d.]+(e-?\d+)?", r"N('\g<0>')", formula), "formula", "eval")
    return lambda x, y: real(eval(code, names | {"x": x, "y": y}))


def check_enclosures(formula, rng):
    """Asserts every bound that is finite, and returns how many are narrow enough to be of use."""
    origin, scale = rng.choice([0, 0.25, -0.7]), rng.choice([1, 0.3])
    field, truth = interval_field(formula, "x", origin=origin, scale=scale), as_written(formula)
    center = rng.uniform(-1, 1, (4, 2)) * np.array([[0], [1], [1], [1]])
    half = np.array([[1e-3], [0], [1e-9], [0.1]]) * np.ones(2)
    z, box = state_major(center, CPU), state_major(half, CPU)
    at = field.tangent(z)
    chord = affine_enclosure(field, z, box, lambda gradient: (gradient.abs() * box).sum(1))
    middle, radius = field.remainder(at, box)
    lines = [
        [row_major(part)[:, 0] for part in line]
        for line in (
            (at.value, middle, at.jacobian, radius),
            (chord.value, 0 * middle, chord.matrix, chord.segments.abs().sum(0) + chord.rounding),
        )
    ]
    jacobian, deviation = (row_major(part)[:, 0] for part in field.jacobian_bounds(z, box))

    def unit(point):
        return truth(*(MP.mpf(str(origin)) + MP.mpf(str(scale)) * p for p in point)) / MP.mpf(str(scale))

    # A bound's own rounding is a small share of it. No room is given beyond that.
    room, step, narrow = 1 + 1e-12, MP.mpf("1e-700"), 0
    for k in range(len(center)):
        offset = [MP.mpf(d) for d in half[k] * rng.choice([-1, 1, 0.4], 2)]
        point = [MP.mpf(c) + d for c, d in zip(center[k], offset, strict=True)]
        for value, shift, slopes, error in lines:
            if np.isfinite([value[k], shift[k], *slopes[k], error[k]]).all():
                line = MP.mpf(value[k]) + shift[k] + MP.fdot(slopes[k], offset)
                assert abs(unit(point) - line) <= error[k] * room, (formula, k)
                narrow += error[k] < 1e-2
        if np.isfinite([*jacobian[k], *deviation[k]]).all():
            slope = (unit([point[0] + step, point[1]]) - unit(point)) / step
            assert abs(slope - jacobian[k, 0]) <= deviation[k, 0] * room, (formula, k)
    return narrow


def test_random_formulas_with_extreme_constants_are_enclosed():
    narrow = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        narrow.append(check_enclosures(random_formula(rng, 1 + seed % 3), rng))
    assert np.mean(np.array(narrow) >= 4) > 0.4


@pytest.mark.parametrize(
    "formula",
    [
        "x*1e20*log(1 + 1e-20*y)",
        "1e20*(sin(x + 1e-20) - sin(x))",
        "1e20*(max(x, 0) - max(-x, 0) - x) + x",
        "1e20*cos(1e-20*x + pi/2)",
        "1e30*tanh(x + 20)",
        "1e120/(1e120*(2 + x))",
        "1e-100*(1e300*(2 + x))**(1/3)",
        "exp(-800 + x)*1e200*1e150",
        "exp(700 + x)*1e-200*1e-150*exp(100 + y)",
        "x*1e200*1e200*(1e-100*x)**4",
        "x*1e200*1e200",
    ],
)
def test_what_floats_lose_is_within_the_bounds(formula):
    for seed in range(4):
        check_enclosures(formula, np.random.default_rng(seed))


@pytest.mark.parametrize(
    "constant",
    [
        "(1 + 1e-20 - 1)*1e20",
        "1e-200*1e-200*1e200*1e200",
        "1e-400*1e200*1e200",
        "(1.00000000000000000001 - 1)*1e20",
        "1 + (0.1*3 - 0.3)*1e20",
        "(exp(1e-20) - 1)*1e20",
        "exp(-800)*exp(400)*exp(400)",
        "1 + sin(pi)*1e20",
        "-sin(-1e-30)*1e30",
    ],
)
def test_constants_are_worked_out_without_loss(constant):
    (value,) = equations_of(constant).dynamics
    assert value == pytest.approx(1, abs=1e-12)
    assert abs(exact(value) - 1) < 1e-19


@pytest.mark.parametrize("constant", ["1e-99999999999", "exp(-1e300)", "0.3" + "*1e-9000" * 4])
def test_a_number_that_cannot_be_held_is_refused(constant):
    with pytest.raises(trajcert.InputError, match="too small"):
        equations_of(f"x*({constant})")


@pytest.mark.parametrize(
    "formula",
    [
        "-x + 2*x*(1 + 1e-170*x)**2",
        "-x + 2e20*((1 + 1e-20)*x - x)",
        "(1e20*x + 2*x) - 1e20*x - x",
        "-x + 2*x*1e-200*1e-200*1e200*1e200",
    ],
)
def test_growth_in_disguise_is_not_certified(tmp_path, formula):
    result = trajcert.certify(system=system_file(tmp_path, formula), radius=1)
    assert result.coverage == 0


@pytest.mark.parametrize(
    "formula", ["-x + 2e20*x*log(1 + 1e-20*(1 + x*x))", "-x + x*1e200*1e200*(1e-100*x)**4"]
)
def test_a_formula_that_floats_cannot_follow_is_inconclusive(tmp_path, formula):
    result = trajcert.certify(system=system_file(tmp_path, formula), radius=2)
    assert (result.verdict, result.coverage) == ("inconclusive", 0)
    assert "Rounding" in result.reason
