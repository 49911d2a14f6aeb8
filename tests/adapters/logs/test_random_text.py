"""Whatever the text, reading it ends in a result or a named error."""

import random

import numpy as np

from trajcert import InputError
from trajcert.adapters.logs import Reading
from trajcert.adapters.logs.formats.text import read_text
from trajcert.adapters.logs.runs.cutting import read_runs
from trajcert.adapters.systems.formula import FUNCTIONS, parse_formula
from trajcert.core.equations import Apply, State
from trajcert.core.rollouts import Source

TRIALS = 400
LOGS = [
    "run,t,x,v\n0,0.0,1.5,2\n0,0.1,1.25,3\n0,0.2,1e-1,1\n1,0.0,2.5,4\n1,0.1,2.0,1\n",
    'Title\n\n"Time";"x"\ns;mm\n0,0;1,5\n0,1;1,25\n0,2;0,5\n',
    "Date\tTime\tx\n01/02/2024\t10:00:00.1\t1\n01/02/2024\t10:00:00.2\t5\n01/02/2024\t10:00:00.3\t2\n",
    "time,x\n2024-01-02T10:00:00Z,1\n2024-01-02T10:00:01Z,4\n2024-01-02T10:00:02Z,2\n",
    "X,CH1,Start,Increment,\nSequence,Volt,0,1e-3\n0,3.5,\n1,2.5,\n2,1.5,\n",
    "# t x\n0.0 1\n0.1 3\n0.2 2\n",
]
DEBRIS = [*',;\t "\n\r#%.-:e0[(\0µ٣', "", "\n\n", "NaN", "inf", "1e999", "9" * 25, "time", "run", "\ufeff"]


def damaged(rng, text, debris):
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice(debris) + text[place + rng.choice([0, 0, 1, 3, 30]) :]
    return text


def test_damaged_logs(tmp_path):
    rng, path, read = random.Random(0), tmp_path / "log.csv", 0
    for _ in range(TRIALS):
        content = damaged(rng, rng.choice(LOGS), DEBRIS).encode(
            rng.choice(["utf-8", "utf-16", "cp1252"]), "replace"
        )
        path.write_bytes(rng.choices([content, content[:-3], rng.randbytes(40)], [8, 1, 1])[0])
        reading = rng.choice([Reading(), Reading(), Reading(dt=0.1), Reading(states=("x",), time_unit="s")])
        try:
            # Not through read_file, which would turn a crash into a message.
            found = read_runs(read_text(path, Source(str(path), "0"), reading), reading)
        except InputError as error:
            message = str(error)
        else:
            read += 1
            assert np.isfinite(found.x).all()
            assert (np.delete(np.diff(found.t), found.offsets[1:-1] - 1) > 0).all()
            continue
        assert message.startswith(str(path))
    assert 0.1 * TRIALS < read < 0.9 * TRIALS


def test_a_log_cut_anywhere_yields_only_true_samples(tmp_path):
    x = np.round(np.random.default_rng(0).normal(0, 20, (8, 2)), 4)
    text = "t,x,v\n" + "".join(f"{k / 10},{a:.4f},{b:.4f}\n" for k, (a, b) in enumerate(x))
    path = tmp_path / "log.csv"
    for end in range(len(text) - 60, len(text)):
        path.write_text(text[:end])
        found = read_runs(read_text(path, Source(str(path), "0"), Reading()), Reading())
        np.testing.assert_array_equal(found.x, x[: len(found.x)])


def test_damaged_formulas():
    rng, parsed = random.Random(0), 0
    formulas = ["-k*sin(x) - 0.5*x^3", "clip(x/2, -1, 1) ** 2", "(1 + 2)^3 / tanh(k)", "x"]
    debris = [
        *"+-*/^(),. xk0é²٣\n\0",
        "**",
        "1e308",
        "1e999",
        "(" * 60,
        "-" * 60,
        *(f"{f}(" for f in FUNCTIONS),
    ]
    for _ in range(5000):
        try:
            tree = parse_formula(
                damaged(rng, rng.choice(formulas), debris), {"x": State(0), "k": 2.0}, "here"
            )
        except InputError as error:
            message = str(error)
        else:
            parsed += 1
            assert isinstance(tree, Apply | State) or np.isfinite(tree)
            continue
        assert message.startswith("here: ")
    assert parsed > 100
