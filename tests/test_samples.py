"""The API from end to end, on the sample logs."""

import runpy
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal
from scipy.integrate import solve_ivp

import trajcert

SAMPLES = Path(__file__).parent.parent / "sample_data"
SCRIPT = runpy.run_path(str(SAMPLES / "generate.py"))


def assert_envelope_holds(certificate, field):
    """True runs from corners of certified cells obey the stated bound."""
    rng, times = np.random.default_rng(0), np.linspace(0, 10, 1001)
    cells = certificate.cells.filter(pl.col("status") == "certified").sample(40, seed=0)
    corners = cells["center"].to_numpy() + cells["half_width"].to_numpy() * rng.choice([-1, 1], (40, 2))
    for start in corners:
        x = solve_ivp(field, (0, 10), start, t_eval=times, rtol=1e-8, atol=1e-10).y.T
        size = np.linalg.norm((x - certificate.equilibrium) @ certificate.weights.T, certificate.p, axis=1)
        decay = certificate.overshoot * np.exp(-certificate.alpha * times) * size[0]
        assert (size <= np.maximum(certificate.precision, decay) * (1 + 1e-6)).all()


def test_the_script_makes_the_committed_logs(tmp_path):
    SCRIPT["write_samples"](tmp_path)
    readers = {".parquet": pl.read_parquet, ".csv": pl.read_csv}
    assert {p.name for p in tmp_path.iterdir()} == {p.name for p in SAMPLES.iterdir() if p.suffix in readers}
    for path in tmp_path.iterdir():
        assert_frame_equal(readers[path.suffix](path), readers[path.suffix](SAMPLES / path.name))


def test_the_servo_is_certified_and_its_logs_can_be_read_again(tmp_path):
    result = trajcert.certify(SAMPLES / "servo.parquet", radius=[1, 3], out=tmp_path)
    loaded = trajcert.load(tmp_path)
    assert (loaded.verdict, loaded.alpha, loaded.version) == ("certified", result.alpha, trajcert.__version__)
    assert 0.5 < loaded.alpha < 1.5  # the linearisation decays at 1.5 per second
    assert_envelope_holds(loaded, SCRIPT["servo"])
    reading = {name: loaded.settings[name] for name in ("states", "time", "run", "time_unit", "dt", "derive")}
    again = trajcert.inspect([source["path"] for source in loaded.inputs], **reading)
    assert [item | {"role": "log"} for item in again["inputs"]] == list(loaded.inputs)


def test_a_sparse_log_gets_requests_and_nothing_is_written_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = trajcert.certify(pl.read_parquet(SAMPLES / "servo_sparse.parquet"), radius=[1, 3], alpha=0.5)
    assert result.verdict == "needs_rollouts"
    assert {"angle", "speed", "duration"} <= set(result.requests.columns)
    assert result.requests.height
    assert not list(tmp_path.iterdir())


def test_position_alone_is_enough_with_its_derivative():
    result = trajcert.certify(
        SAMPLES / "servo_position.parquet", derive="angle", radius=[0.6, 1.8], alpha=0.5
    )
    assert (result.verdict, result.states) == ("certified", ("angle", "angle_dot"))
    assert_envelope_holds(result, SCRIPT["servo"])


def test_the_generator_has_a_bounded_region():
    result = trajcert.roa(SAMPLES / "generator.parquet", radius=[2, 6], alpha=0.3)
    assert 0.4 < result.coverage < 0.95
    assert_envelope_holds(result, SCRIPT["generator"])


def test_local_bounds_hold_for_the_true_jacobian(tmp_path):
    bounds = trajcert.estimate(SAMPLES / "servo.parquet", radius=[1, 3], norm=2, out=tmp_path)
    known = pl.read_parquet(tmp_path / "bounds.parquet").drop_nulls("lipschitz")
    assert known.height > bounds.table.height / 2
    for center, lipschitz in known.select("center", "lipschitz").iter_rows():
        change = [
            np.subtract(*(SCRIPT["servo"](0, center + s * h) for s in (1, -1))) for h in 1e-6 * np.eye(2)
        ]
        assert np.linalg.norm(np.array(change) / 2e-6, 2) <= lipschitz
