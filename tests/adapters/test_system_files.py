import hashlib
import math

import numpy as np
import pytest
import torch

from trajcert import InputError
from trajcert.adapters.simulators.equation_field import equation_field
from trajcert.adapters.systems import read_system
from trajcert.adapters.systems.formula import DEEPEST_TREE, FUNCTIONS, parse_formula
from trajcert.core.equations import ARITY, Apply, Equations, State

NAMES = {"x": State(0), "speed": State(1), "lambda": 2.0}
FILE = 'states = ["θ", "v"]\ndynamics = ["v", "-k*θ - v"]\n\n[parameters]\nk = 3\n'


def parse(text):
    return parse_formula(text, NAMES, "here")


def evaluate(text, x):
    field = equation_field(Equations(("x", "speed"), (parse(text), 1.0), None), torch.device("cpu"))
    return field(torch.tensor([[x, 0.0]], dtype=torch.float64))[0, 0].item()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **overrides):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return read_system(tmp_path / "s.toml", overrides)

    return read


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2*x^2 + 1", 19),
        ("2^x**2", 512),
        ("x**-1", 1 / 3),
        ("12/x/2 - x - 1", -2),
        ("lambda*(x\n + .5e1)", 16),
        ("+-+-x*pi", 3 * math.pi),
        ("clip(x, -1, x - 1)", 2),
    ],
)
def test_precedence_is_that_of_mathematics(text, value):
    assert evaluate(text, 3.0) == pytest.approx(value)
    assert parse(text.replace("x", "3")) == pytest.approx(value)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_agrees_with_numpy_folded_or_not(name):
    others = (0.4, 0.6)[: ARITY[name] - 1]
    text = f"{name}({', '.join(['{}', *map(str, others)])})"
    expected = getattr(np, {"min": "minimum", "max": "maximum"}.get(name, name))(0.3, *others)
    assert evaluate(text.format("x"), 0.3) == pytest.approx(expected)
    assert parse(text.format(0.3)) == pytest.approx(expected)


def test_constants_are_folded_inside_a_formula():
    assert parse("x*(lambda + 1)") == Apply("mul", (State(0), 3.0))


@pytest.mark.parametrize(
    ("text", "culprit", "advice"),
    [
        ("x + sped", "sped", "Did you mean 'speed'?"),
        ("arctan(x)", "arctan", "Did you mean 'atan'?"),
        ("x + " * 60 + "Speed" + " + x" * 60, "Speed", "Did you mean 'speed'?"),
        ("2 x", "x", "Write * for a product"),
        ("x^2 % 2", "%", "unexpected"),
        ("x.real", ".", "unexpected"),
        ("np.sin(x)", "np", "without a prefix"),
        ("sin(t)", "t", "not depend on time"),
        ("__import__('os')", "__import__", "unknown function"),
        ("min(x)", "min", "takes 2"),
        ("clip(x, 1, -1)", "clip", "clip(value, low, high)"),
        ("x/(lambda - 2)", "/", "division by zero"),
        ("9**9**9**9", "**", "no finite value"),
        ("(-1)^0.5", "^", "no finite value"),
        ("1e999", "1e999", "too large"),
        ("sin(x", "", "')' is missing"),
        ("", "", "ends where"),
        ("(" * 3000 + "x" + ")" * 3000, "(", "more than 50 deep"),
        ("abs(" * 1000 + "x" + ")" * 1000, "abs", "more than 50 deep"),
        ("x" + "+x" * 3000, "+", "more than 200 operations"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_pointed_at(text, culprit, advice):
    with pytest.raises(InputError) as error:
        parse(text)
    message, shown, caret = str(error.value).split("\n")
    assert advice in message
    assert shown[caret.index("^") : len(caret)] == culprit


def test_the_limits_themselves():
    assert evaluate("x" + "+x" * DEEPEST_TREE, 1.0) == DEEPEST_TREE + 1
    assert evaluate("abs(" * 50 + "x" + ")" * 50, -1.0) == 1
    with pytest.raises(InputError, match="limit is 10,000"):
        parse("1" * 10_001)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_reads_the_same_from_any_editor(read, encoding):
    text = FILE.replace("\n", "\r\n")
    equations, (source,) = read(text, encoding)
    assert equations == read(FILE)[0]
    assert (equations.states, equations.equilibrium) == (("θ", "v"), (0, 0))
    assert source.sha256 == hashlib.sha256(text.encode(encoding)).hexdigest()


def test_parameters_are_overridden_in_the_equilibrium_too(read):
    text = 'equilibrium = ["k/2", 0]\n' + FILE
    equations, _ = read(text, k=5.0)
    assert equations == read(text.replace("k = 3", "k = 5"))[0]
    assert equations.equilibrium == (2.5, 0)
    with pytest.raises(InputError, match=r"--param 'K' .* Did you mean 'k'"):
        read(FILE, K=1.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace("dynamics", "dynamic"), "unknown key 'dynamic'. Did you mean 'dynamics'"),
        (FILE + "equilibrium = [0, 0]", "Move it above"),
        ('states = ["x"]', "has no 'dynamics'"),
        (FILE.replace('["v", ', "["), "'dynamics' has 1 entries"),
        (FILE.replace("k = 3", "v = 3"), "'v' is declared twice"),
        (FILE.replace("k = 3", "sin = 3"), "built in"),
        (FILE.replace("k = 3", "k = nan"), "parameter 'k' has the value nan"),
        (FILE.replace("k = 3", "k = " + "9" * 5000), "not a TOML file"),
        (FILE.replace("k = 3", "k = 0x" + "f" * 5000), "not a TOML file"),
        (FILE.replace('"θ"', '"a b"'), "cannot name a state"),
        ('equilibrium = ["v", 0]\n' + FILE, "equilibrium of 'θ': unknown name 'v'"),
        ("states = " + "[" * 5000, "not a TOML file"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file_is_named_with_its_fault(read, text, message):
    with pytest.raises(InputError, match=f"s.toml: .*{message}"):
        read(text)
