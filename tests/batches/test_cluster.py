import sys

import pytest
from distributed import LocalCluster
from polars.testing import assert_frame_equal

import trajcert

# Once the file `armed` exists, the next worker to simulate dies, as in a power cut.
PLANT = """
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def simulate(starts, times, k=1.0):
    if "IS_TEST_WORKER" in os.environ:
        with suppress(FileNotFoundError):
            (HERE / "armed").rename(HERE / "fired")
            os._exit(1)
        (HERE / "spread").touch()
    return starts[:, None] * np.exp(-k * times)[:, None]
"""
JOBS = """
[[job]]
simulator = "plant.py:simulate"
box = [[-1, 1]]
equilibrium = [0]
alpha = 0.5
sweep.parameters.k = [1, 2, 3]
"""


@pytest.fixture(scope="module")
def scheduler():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        env={"IS_TEST_WORKER": "1"},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT)
    return f"{tmp_path / 'plant.py'}:simulate"


def test_rollouts_match_a_serial_run_though_a_worker_dies(scheduler, plant, tmp_path):
    options = {"simulator": plant, "box": [(-1, 1)], "equilibrium": [0], "alpha": 0.5, "simulator_batch": 1}
    serial = trajcert.certify(**options)
    (tmp_path / "armed").touch()
    spread = trajcert.certify(**options, scheduler=scheduler)
    assert (tmp_path / "fired").exists()
    assert (tmp_path / "spread").exists()
    assert serial.verdict == spread.verdict == "certified"
    assert (serial.overshoot, serial.simulated) == (spread.overshoot, spread.simulated)
    assert_frame_equal(serial.cells.drop("witness_run"), spread.cells.drop("witness_run"))


def test_simulate_keeps_the_order_of_the_starts(scheduler, plant):
    options = {"simulator": plant, "box": [(-1, 1)], "runs": 12, "duration": 1}
    assert_frame_equal(trajcert.simulate(**options), trajcert.simulate(**options, scheduler=scheduler))


def test_a_screen_matches_a_serial_one(scheduler, plant, tmp_path):
    options = {"simulator": plant, "box": [(-1, 1)] * 3, "runs": 20, "search_runs": 10}
    assert trajcert.screen(**options, scheduler=scheduler).document() == trajcert.screen(**options).document()
    assert (tmp_path / "spread").exists()


def test_jobs_match_a_serial_batch_though_a_worker_dies(scheduler, plant, tmp_path):
    (tmp_path / "jobs.toml").write_text(JOBS)
    serial = trajcert.batch(tmp_path / "jobs.toml", out=tmp_path / "serial", workers=1)
    (tmp_path / "armed").touch()
    spread = trajcert.batch(tmp_path / "jobs.toml", out=tmp_path / "spread", scheduler=scheduler)
    assert (tmp_path / "fired").exists()
    assert serial["verdict"].to_list() == ["certified"] * 3
    assert_frame_equal(serial.drop("seconds"), spread.drop("seconds"))


def test_a_simulator_error_on_a_worker_reaches_the_caller(scheduler, plant, tmp_path):
    (tmp_path / "plant.py").write_text(
        PLANT.replace('(HERE / "spread").touch()', 'raise OSError("no licence")')
    )
    with pytest.raises(trajcert.InputError, match="no licence"):
        trajcert.simulate(simulator=plant, box=[(-1, 1)], duration=1, scheduler=scheduler)


def test_without_dask_the_message_names_the_extra(scheduler, plant, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(trajcert.InputError, match=r"\[dask\]"):
        trajcert.simulate(simulator=plant, box=[(-1, 1)], duration=1, scheduler=scheduler)
