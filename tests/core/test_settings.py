import math

import numpy as np
import pytest

import trajcert
from trajcert import InputError
from trajcert.core.settings import Settings, check_settings

LOG = {"t": [0.0, 1.0], "x": [1.0, 0.5], "v": [0.0, -1.0]}


def check(**options):
    return check_settings("certify", ("x", "v"), options)


def test_none_means_the_default():
    assert check(radius=None, gap=None, seed=None) == Settings()


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("radius", 2, (2, 2)),
        ("radius", np.array([2, 3]), (2, 3)),
        ("box", np.array([[-2, 3], [0, 1]]), ((-2, 3), (0, 1))),
        ("weights", [2, 1e-15], ((2, 0), (0, 1e-15))),
        ("weights", [[1, 2], [3, 4]], ((1, 2), (3, 4))),
        ("norm", 2.0, "2"),
        ("norm", math.inf, "inf"),
        ("alpha", 0, 0),
        ("seed", np.int64(7), 7),
    ],
)
def test_values_take_their_plain_form(name, given, expected):
    assert getattr(check(**{name: given}), name) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": [1, 2, 3]}, r"--radius needs one entry per state \('x', 'v'\) but has 3"),
        ({"radius": [1, 0]}, "--radius has the value 0"),
        ({"radius": 1, "box": [(0, 1), (0, 1)]}, "only one"),
        ({"box": [(0, 1)]}, "--box needs one entry per state"),
        ({"box": [(0, 1), (2, 1)]}, "side 2:1"),
        ({"box": [0, 1]}, "LO:HI"),
        ({"box": [(0, 1), (0, 1)], "equilibrium": [0.5, 2]}, "'v' at 2, outside --box 0:1"),
        ({"equilibrium": 0}, "--equilibrium needs one entry per state"),
        ({"equilibrium": [0, math.nan]}, "--equilibrium has the value nan"),
        ({"alpha": -1}, "--alpha is -1"),
        ({"tau": math.inf}, "--tau has the value inf"),
        ({"eps": "small"}, "--eps has the value 'small'"),
        ({"norm": 3}, "--norm is '3'"),
        ({"weights": [1, 0]}, "singular"),
        ({"weights": [[1, 2], [2, 4]]}, "singular"),
        ({"weights": [[1, 2], [2]]}, "A row of --weights"),
        ({"gap": 1}, "--gap is 1"),
        ({"resolution": 0}, "--resolution"),
        ({"time_limit": -5}, "--time-limit"),
        ({"device": "tpu"}, "--device is 'tpu'"),
        ({"seed": -1}, "--seed"),
        ({"seed": 1.5}, "--seed"),
    ],
)
def test_bad_values_name_their_flag(options, message):
    with pytest.raises(InputError, match=message):
        check(**options)


def test_cuda_is_refused_where_there_is_none(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    with pytest.raises(InputError, match="no CUDA device"):
        check(device="cuda")


def test_roa_needs_a_rate():
    with pytest.raises(InputError, match="roa needs --alpha"):
        trajcert.roa(LOG)


def test_a_keyword_of_another_function_is_refused():
    with pytest.raises(TypeError, match="'alpha'"):
        trajcert.estimate(LOG, alpha=1)


def test_a_state_may_not_hide_a_column_of_the_requests():
    with pytest.raises(InputError, match="cannot be called 'duration'"):
        trajcert.certify(LOG | {"duration": [1.0, 2.0]})
