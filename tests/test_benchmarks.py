"""The benchmarks' own machinery, run as `make bench` runs it."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True, check=True)
    return done.stdout


def measured(target, **arguments):
    return json.loads(python("-m", "benchmarks.isolation", target, json.dumps(arguments)))


def test_the_baseline_nears_the_rate_of_a_linear_system_from_below():
    pytest.importorskip("cvxpy")
    record = measured(
        "sos.best_rate", system="spiral", radius=0.7, degree=4, most_overshoot=10, time_limit=60
    )
    assert 0.49 < record["alpha"] <= 0.5
    assert 1.5 < record["overshoot"] < 10


def test_the_basin_of_three_oscillators_is_five_sixths_of_the_box():
    box = [[-math.pi, math.pi]] * 2
    record = measured("basin.share", system="kuramoto2", box=box, starts=4096, dt=0.025, duration=50)
    assert record["share"] == pytest.approx(5 / 6, abs=0.01)


def test_the_page_is_that_of_the_saved_results(tmp_path):
    code = (
        "from benchmarks.page import *; import sys; write_page(Path('benchmarks/results'), Path(sys.argv[1]))"
    )
    python("-c", code, str(tmp_path))
    assert (tmp_path / "benchmarks.md").read_text("utf-8") == (ROOT / "docs/benchmarks.md").read_text("utf-8")


@pytest.mark.parametrize("kind", ["loop", "ring"])
def test_claims_on_random_systems_survive_fresh_runs(kind):
    trials = measured("random_loops.trials", kind=kind, first=500, count=10)["trials"]
    claims = [trial for trial in trials if trial["claim"]]
    assert len(claims) >= 8
    assert sum(trial["broken"] for trial in claims) <= len(claims)  # 1% of the hundred runs of each
    assert sorted(trial["lateness"] for trial in claims)[len(claims) // 2] <= 2


def test_claims_on_random_equations_of_many_states_survive_the_attack():
    trials = measured("random_equations.trials", count=4, time_limit=1)["trials"]
    assert {trial["kind"] for trial in trials} == {"plain", "stiff", "map"}
    assert not any(trial["withdrawn"] or trial.get("breach") for trial in trials)
    assert sum(trial.get("runs", 0) for trial in trials) > 600
