import json
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom

import trajcert
from trajcert.screening.confidence import lower_bound, runs_to_show
from trajcert.screening.summary import percent, screen_summary

SQUARE = {"box": [[-1, 1], [-1, 1]], "equilibrium": [0, 0]}


def decay(starts, times, rate=1.0):
    return starts[:, None] * np.exp(-rate * times)[:, None]


def stuck_beyond(edge):
    """Starts whose first state is above `edge` stay where they are."""
    return lambda starts, times: np.where(starts[:, None, :1] > edge, starts[:, None], decay(starts, times))


class Counting:
    identity = "decay"

    def __init__(self, fails_after=np.inf):
        self.made, self.fails_after = 0, fails_after

    def __call__(self, starts, times):
        if self.made >= self.fails_after:
            raise KeyboardInterrupt
        self.made += len(starts)
        return decay(starts, times)


@pytest.mark.parametrize(("settled", "runs"), [(1, 1), (1, 50), (45, 50), (458, 459), (99_990, 100_000)])
def test_the_bound_is_the_share_at_which_so_good_a_count_is_just_that_unlikely(settled, runs):
    assert binom.sf(settled - 1, runs, lower_bound(settled, runs, 0.95)) == pytest.approx(0.05)


def test_459_runs_are_the_fewest_that_show_99_percent():
    assert runs_to_show(0.99, 0.99) == 459
    assert lower_bound(458, 458, 0.99) < 0.99 < lower_bound(459, 459, 0.99)
    assert lower_bound(0, 459, 0.99) == 0


def test_shares_are_shown_rounded_down():
    shown = [percent(share) for share in (0, 0.6999, 0.99, 0.990017, 0.99996, 0.999999)]
    assert shown == ["0%", "69.9%", "99%", "99%", "99.996%", "99.9999%"]


def test_the_bound_exceeds_the_true_share_no_more_often_than_it_may():
    options = {**SQUARE, "within": 5, "runs": 40, "confidence": 0.8, "search_runs": 0, "dt": 0.5}
    bounds = [trajcert.screen(simulator=stuck_beyond(0.6), seed=k, **options).lower_bound for k in range(60)]
    assert np.mean(np.array(bounds) > 0.8) <= 0.3
    assert np.mean(bounds) > 0.7


@pytest.mark.parametrize("rate", [1e-3, 1, 1e5])
def test_the_pilots_find_the_time_scale_and_the_rest(rate):
    found = trajcert.screen(simulator=lambda starts, times: 3 + decay(starts - 3, times, rate), box=[[2, 4]])
    needed = np.log(20) / rate
    assert (found.outcome, found.settled, found.signals[0]["rest"]) == ("passed", 459, 3)
    assert needed < found.within < 2.5 * needed
    assert needed <= found.worst["time"] <= needed + found.dt
    assert found.worst["start"] in ([2], [4])


def test_a_run_that_passes_through_the_band_has_not_settled():
    def swing(starts, times):
        return starts[:, None] * np.cos(times)[:, None]

    found = trajcert.screen(simulator=swing, box=[[0.5, 1]], equilibrium=[0], duration=4.5 * np.pi, runs=20)
    assert (found.outcome, found.settled, found.lower_bound) == ("failed", 0, 0)
    assert trajcert.screen(simulator=swing, radius=1, equilibrium=[0], runs=20).duration < 300


def test_the_search_finds_one_corner_among_a_million_and_stays_out_of_the_share():
    signs = np.random.default_rng(0).choice([-1, 1], 20)

    def coupled(starts, times):
        x = decay(starts, times, 5)
        x[:, :, 0] += (starts @ signs)[:, None] * times * np.exp(-times)
        return x

    # Only from within 5% of two corners is the first state still outside its band after 8 s.
    band = 0.95 * 20 * 8 * np.exp(-8)
    found = trajcert.screen(simulator=coupled, radius=1, equilibrium=[0] * 20, band=band, within=8)
    assert (found.outcome, found.runs, found.settled) == ("failed", 459, 459)
    assert found.lower_bound == pytest.approx(0.01 ** (1 / 459))
    assert abs(found.worst["start"] @ signs) == 20
    assert (found.worst["found_by"], found.worst["signal"]) == ("search", "x1")


def test_a_run_that_breaks_off_inside_the_band_counts_against_the_share():
    def fragile(starts, times):
        return np.where((starts[:, None, :1] > 0) & (times > 7)[:, None], np.nan, decay(starts, times))

    found = trajcert.screen(simulator=fragile, **SQUARE, within=6, runs=100, search_runs=0)
    assert found.settled == (found.table["start"].to_numpy()[:, 0] <= 0).sum() < 70
    assert found.worst["status"] == "broke_off"


def test_a_thin_side_is_judged_only_if_it_has_a_band():
    options = {"simulator": stuck_beyond(-2), "box": [[-1, 1], [3, 3]], "equilibrium": [0, 0], "within": 1}
    assert trajcert.screen(**options, band=2, runs=5).outcome == "passed"
    assert trajcert.screen(**options, band=[2, 2], runs=5).outcome == "failed"


def test_an_interrupted_screen_resumes_and_makes_no_run_twice(tmp_path):
    options = {**SQUARE, "runs": 60, "search_runs": 50, "simulator_batch": 10}
    whole, first, second, third = Counting(), Counting(fails_after=70), Counting(), Counting()
    expected = trajcert.screen(simulator=whole, **options)
    with pytest.raises(KeyboardInterrupt):
        trajcert.screen(simulator=first, out=tmp_path, **options)
    assert trajcert.screen(simulator=second, out=tmp_path, **options).document() == expected.document()
    assert first.made + second.made == whole.made
    more = options | {"runs": 70, "search_runs": 0, "within": expected.within, "band": 0.2}
    assert trajcert.screen(simulator=third, out=tmp_path, **more).settled == 70
    assert third.made == 10


def test_runs_that_the_time_limit_cuts_off_are_not_failures(monkeypatch):
    simulator = Counting()
    monkeypatch.setattr(
        time, "monotonic", lambda clock=time.monotonic: clock() + 1000 * (simulator.made >= 30)
    )
    found = trajcert.screen(simulator=simulator, **SQUARE, within=5, simulator_batch=10)
    assert (found.outcome, found.runs, found.settled, found.search_runs) == ("incomplete", 30, 30, 0)
    assert "after 30 of 459 random runs" in screen_summary(found).render(200)


COMMAND = """
import csv, math, sys

rows = list(csv.DictReader(open(sys.argv[1])))
with open(sys.argv[2], "w") as log:
    print("run,t,x1", file=log)
    for run, row in enumerate(reversed(rows)):
        for k in range(61 * (float(row["x1"]) < 0.5)):
            print(run, k / 10, (float(row["x1"]) + SHIFT) * math.exp(-k / 10), sep=",", file=log)
"""


def test_a_command_may_reorder_its_runs_and_those_that_it_drops_count_as_failed(tmp_path):
    script = tmp_path / "rig.py"
    options = {"box": [[-1, 1]], "equilibrium": [0], "within": 4, "runs": 30, "search_runs": 0}
    options |= {
        "simulator": f"command:{sys.executable} {script} {{requests_csv}} {{log}}",
        "simulator_batch": 30,
    }
    script.write_text(COMMAND.replace("SHIFT", "1e-4"))
    table = trajcert.screen(**options).table
    assert (table["status"] == "settled").to_list() == (table["start"].to_numpy()[:, 0] < 0.5).tolist()
    script.write_text(COMMAND.replace("SHIFT", "5"))
    with pytest.raises(trajcert.InputError, match="where no start was asked for"):
        trajcert.screen(**options)


def test_a_map_is_judged_at_its_own_steps(tmp_path):
    (tmp_path / "map.toml").write_text('states = ["x"]\nperiod = 0.5\nnext = ["-0.5*x"]')
    found = trajcert.screen(system=tmp_path / "map.toml", radius=1)
    assert (found.outcome, found.dt, found.worst["time"]) == ("passed", 0.5, 2.5)


def test_a_run_that_the_integrator_gives_up_on_is_explained(tmp_path):
    (tmp_path / "root.toml").write_text('states = ["x"]\ndynamics = ["-1 + 0*sqrt(x)"]')
    found = trajcert.screen(
        system=tmp_path / "root.toml", box=[[0.5, 1]], within=2, dt=0.1, runs=3, search_runs=0
    )
    assert "too stiff" in screen_summary(found).render(400)


def test_the_command_writes_its_files_and_never_speaks_of_a_certificate(run):
    Path("plant.py").write_text(
        "import numpy as np\n"
        "def simulate(starts, times):\n"
        "    return starts[:, None] * np.exp(-times)[:, None]\n"
        "simulate.states = ['<b>x</b>', 'y']\n"
    )
    words = ["screen", "--simulator", "plant.py:simulate", "--box", "-1:1,-1:1", "--runs", 20, "--out", "o"]
    status, text, _ = run(*words, "--within", 2)
    page, document = Path("o/screen.html").read_text(), Path("o/screen.json").read_text()
    assert status == 4
    assert "a longer --within" in " ".join(text.split())
    assert "certif" not in (text + page + document + run("screen", "--help")[1]).lower()
    assert "<b>x" not in page
    assert page.count("<figure") == 2
    assert not Path("o/certificate.json").exists()
    assert (
        list(pl.read_parquet("o/screen_worst.parquet").row(0)[2:]) == json.loads(document)["worst"]["start"]
    )
    status, text, _ = run(*words, "--json")
    assert (status, json.loads(text)["outcome"]) == (0, "passed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulator": None}, "nothing to run"),
        ({"confidence": 99}, "such as 0.99"),
        ({"within": 5, "duration": 5}, "longer --duration"),
        ({"search_runs": -1}, "--search-runs"),
        ({"runs": 10**9}, "the limit is"),
        ({"within": 100, "dt": 1e-4}, "larger --dt"),
        ({"simulator": lambda starts, times: decay(starts, times, np.nan)}, "gave no run"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(trajcert.InputError, match=message):
        trajcert.screen(**{"simulator": decay, **SQUARE, **options})


def test_too_many_states_for_a_certificate_point_to_the_screen():
    with pytest.raises(trajcert.InputError, match="trajcert screen"):
        trajcert.certify(simulator=decay, radius=1, equilibrium=[0] * 13)
