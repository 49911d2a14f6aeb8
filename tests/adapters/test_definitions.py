"""[definitions], [controller] and maps in system files."""

import math

import pytest
import torch

import trajcert
from trajcert import InputError
from trajcert.adapters.simulators.equation_field import torch_function
from trajcert.adapters.systems import read_system

PLANT = 'states = ["x", "v"]\ndynamics = ["v", "a"]\n'
MAP = 'states = ["x"]\nnext = ["x/2"]\n'
LOOP = PLANT + '[definitions]\nerror = "x - 1"\na = "2*u + error"\n[controller]\noutputs = ["u"]\n'


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "s.toml").write_text(text)
        return read_system(tmp_path / "s.toml", {}, **options)[0]

    return read


def at(expressions, *point):
    function = torch_function(expressions, torch.device("cpu"))
    return function(torch.tensor([point], dtype=torch.float64))[0].tolist()


def test_a_definition_uses_those_before_it(read):
    equations = read(PLANT + '[parameters]\nk = 3\n[definitions]\ntwo = 2\nb = "k*x"\na = "-b - two*sin(b)"')
    assert at(equations.dynamics, 0.5, 7) == pytest.approx([7, -1.5 - 2 * math.sin(1.5)])


def test_definitions_that_double_at_each_line_are_not_written_out(tmp_path):
    lines = "".join(f'd{k + 1} = "0.5*(d{k} + d{k})"\n' for k in range(80))
    (path := tmp_path / "s.toml").write_text(
        f'states = ["x"]\ndynamics = ["-d80"]\n[definitions]\nd0 = "x"\n{lines}'
    )
    assert trajcert.certify(system=path, radius=1, alpha=0.9).verdict == "certified"


def test_a_continuous_law_is_put_into_the_dynamics(read):
    equations = read(LOOP + 'law = ["-3*error - v"]')
    assert (equations.period, equations.held) == (None, ())
    assert at(equations.dynamics, 3, 1) == [1, 2 * -7 + 2]


def test_a_sampled_law_is_kept_apart(read):
    equations = read(LOOP + 'law = ["-3*error - v"]\nperiod = "1/20"')
    assert (equations.period, equations.is_map) == (0.05, False)
    assert at(equations.held, 3, 1) == [-7]
    assert at(equations.dynamics, 3, 1, 10) == [1, 22]
    assert read(LOOP + 'law = ["-v"]\nperiod = 1', period=0.2).period == 0.2


def test_a_network_sees_its_inputs(read):
    network = torch.nn.Sequential(torch.nn.Linear(3, 1, bias=False))
    network[0].weight.data = torch.tensor([[1.0, 10.0, 100.0]])
    equations = read(LOOP + 'inputs = ["error", "v^2", 0.5]', network=network)
    assert at(equations.dynamics, 3, 2) == [2, 2 * 92 + 2]
    with pytest.raises(InputError, match=r"takes 3 inputs, but is given 2: 'x', 'v'.*'inputs'"):
        read(LOOP, network=network)
    with pytest.raises(InputError, match="has 1 outputs, but 'outputs' names 2"):
        read(LOOP.replace('["u"]', '["u", "w"]') + "inputs = [1, 2, 'x']", network=network)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLANT + '[definitions]\na = "b"\nb = "x"', "definition of 'a': 'b' is defined further down. Move"),
        (PLANT + '[definitions]\na = "a + 1"', "definition of 'a': 'a' is used in its own definition"),
        (PLANT + '[definitions]\nx = "v"', "'x' is declared twice"),
        (
            PLANT + '[definitions]\na = "x"\nequilibrium = [0, 0]',
            r"'equilibrium' stands below \[definitions\]",
        ),
        (PLANT + "definitions = 3", "'definitions' is no table"),
        (PLANT + 'next = ["x", "v"]', "both 'dynamics' and 'next'"),
        (PLANT + "period = 0.1", r"Move it below \[controller\]"),
        (MAP, "Add period = SECONDS"),
        (MAP + "period = 0", "'period' has the value 0"),
        (MAP + 'period = 1\n[controller]\noutputs = ["u"]\nlaw = [1]\nperiod = 2', "remove its 'period'"),
        (LOOP, "neither a 'law' nor a 'network'"),
        (LOOP + 'law = ["x", "v"]', "'law' has 2 entries"),
        (LOOP + 'law = ["u"]', "law of 'u': 'u' is an output of the controller"),
        (LOOP + 'law = ["a"]', "law of 'u': 'a' uses 'u', which is an output"),
        (LOOP + 'law = ["x"]\nnetwork = "p.onnx"', "Keep only one"),
        (LOOP + 'network = "p.onnx"', "p.onnx: cannot be read"),
        (LOOP + 'laws = ["x"]', "Did you mean 'law'"),
        (PLANT + '[controller]\nlaw = ["x"]', "'outputs' is missing"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_period_that_would_change_nothing_is_refused(read):
    with pytest.raises(InputError, match="for steps of 1 s"):
        read(MAP + "period = 1", period=0.5)
    with pytest.raises(InputError, match="nothing to act on"):
        read(PLANT + "[definitions]\na = 0", period=0.5)
