import signal
import subprocess
import sys
from pathlib import Path

import numpy as np

import trajcert
from trajcert.adapters.logs import Reading, read_logs

ROOT = Path(__file__).parents[2]
# It notes each start, and after three runs kills the process, if that was asked for.
SIMULATOR = """
import os, signal, numpy as np
from scipy.linalg import expm

def simulate(starts, times):
    made = open("made").read().splitlines() if os.path.exists("made") else []
    if len(made) == 3 and os.environ.get("CRASH"):
        os.kill(os.getpid(), signal.SIGKILL)
    with open("made", "a") as file:
        np.savetxt(file, starts)
    return np.einsum("tij,rj->rti", expm(times[:, None, None] * [[0, 2], [-1, -1]]), starts)
"""


def test_a_killed_command_resumes_without_repeating_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spiral.py").write_text(SIMULATOR)
    flags = {"simulator": "spiral.py:simulate", "radius": 1, "alpha": 0.2, "eps": 0.1, "bounds": "estimated"}
    flags["dt"] = 0.05  # else trial runs, which are not saved, find the sample time
    words = [f"--{name}={value}" for name, value in flags.items()]
    command = [sys.executable, ROOT / "cli.py", "certify", *words, "--equilibrium=0,0", "--simulator-batch=1"]
    with monkeypatch.context() as crashing:
        crashing.setenv("CRASH", "1")
        assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    before = read_logs("trajcert-out/rollouts", Reading())
    assert len(before) == 3
    assert not Path("trajcert-out/certificate.json").exists()

    assert subprocess.run(command, check=False).returncode == 0
    resumed, after = trajcert.load("trajcert-out"), read_logs("trajcert-out/rollouts", Reading())
    made = np.loadtxt("made")
    assert after.sources[:3] == before.sources
    assert resumed.simulated == len(after) == len(made) == len(np.unique(made, axis=0)) > 3
    assert set(resumed.cells["witness_run"].drop_nulls()) <= set(after.names)
    assert resumed.verdict == trajcert.certify(equilibrium=[0, 0], **flags).verdict == "certified"
