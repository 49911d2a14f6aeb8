import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from rigs import STARTS, record, rig_for
from scipy.linalg import expm

import trajcert
from trajcert import InputError

SOURCE = Path(__file__).with_name("fmu")
HEADERS = Path(fmpy.__file__).parent / "c-code"
KINDS = ["ModelExchange", "CoSimulation"]

pytestmark = pytest.mark.skipif(shutil.which("cc") is None, reason="building the FMU needs a C compiler")


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    # FMPy wants every function of the standard. Those that the model has no use for return fmi2OK.
    exported = set(re.findall(r"TYPE\s+(fmi2\w+);", (HEADERS / "fmi2Functions.h").read_text()))
    unused = exported - set(re.findall(r"(fmi2\w+)\(", (SOURCE / "spring.c").read_text()))
    (folder / "unused.c").write_text("".join(f"int {name}() {{ return 0; }}\n" for name in unused))
    library = folder / f"spring{fmpy.sharedLibraryExtension}"
    sources = [SOURCE / "spring.c", folder / "unused.c"]
    subprocess.run(["cc", "-shared", "-fPIC", "-I", HEADERS, "-o", library, *sources], check=True)
    description = (SOURCE / "modelDescription.xml").read_text()
    for kind, other in zip(KINDS, reversed(KINDS), strict=True):
        with zipfile.ZipFile(folder / f"{kind}.fmu", "w") as fmu:
            fmu.writestr("modelDescription.xml", re.sub(f"<{other} .*/>", "", description))
            fmu.write(library, f"binaries/{fmpy.platform}/{library.name}")
    return {kind: folder / f"{kind}.fmu" for kind in KINDS}


@pytest.mark.parametrize(("kind", "error"), [("ModelExchange", 1e-8), ("CoSimulation", 1e-5)])
@pytest.mark.parametrize("parameters", [{}, {"k": 3}])
def test_runs_match_the_exact_solution(fmus, kind, error, parameters):
    saved = record(rig_for(fmus[kind], parameters=parameters))
    matrix = np.array([[0, 1], [-parameters.get("k", 2), -1]])
    exact = [expm(matrix * t) @ start for start in STARTS for t in np.linspace(0, 1, 11)]
    assert saved.states == ("x", "v")
    assert np.abs(saved.x - exact).max() < error


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_that_fails_is_cut_off_with_nothing_on_stdout(fmus, kind, capfd):
    saved = record(rig_for(fmus[kind]), np.array([[0, -9.0], [-3, 0], [1, 0]]))
    assert saved.durations == pytest.approx([0.2, 1])
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("kind", KINDS)
def test_the_fmus_own_message_explains_a_total_failure(fmus, kind):
    with pytest.raises(InputError, match="hit the end stop"):
        trajcert.simulate({"x": [-3.0], "v": [0.0], "duration": [1.0]}, simulator=fmus[kind])


def test_runs_go_back_only_to_the_same_fmu(fmus, tmp_path):
    path = shutil.copy(fmus["ModelExchange"], tmp_path / "model.fmu")
    record(rig_for(path, out=tmp_path))
    assert len(rig_for(path, out=tmp_path).saved) == 3
    assert rig_for(path, out=tmp_path, parameters={"k": 3}).saved is None
    assert rig_for(path, out=tmp_path, states=["v", "x"]).saved is None
    assert rig_for(shutil.copy(fmus["CoSimulation"], path), out=tmp_path).saved is None


def test_bad_names_and_files_are_refused(fmus, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'k'"):
        rig_for(fmus["CoSimulation"], parameters={"K": 1})
    with pytest.raises(InputError, match="start value can be set"):
        rig_for(fmus["CoSimulation"], states=["x", "der(x)"])
    with pytest.raises(InputError, match="--simulator-timeout"):
        record(rig_for(fmus["CoSimulation"], simulator_timeout=1e-9))
    (tmp_path / "empty.fmu").touch()
    with pytest.raises(InputError, match="not a readable FMU"):
        rig_for(tmp_path / "empty.fmu")


@pytest.mark.parametrize("kind", KINDS)
def test_a_state_may_be_left_out_of_a_log_but_not_of_a_certificate(fmus, kind):
    with pytest.raises(InputError, match=r"leaves out 'v'.*--states x,v\."):
        trajcert.certify(simulator=fmus[kind], states=["x"], box=[(-1, 1)], tau=5)
    log = trajcert.simulate({"x": [1.0], "duration": [0.1]}, simulator=fmus[kind], states=["x"])
    assert log.columns == ["rollout", "t", "x"]


def test_without_fmpy_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    monkeypatch.delitem(sys.modules, "trajcert.adapters.simulators.fmu", raising=False)
    with pytest.raises(InputError, match=r"\[fmu\]"):
        rig_for("model.fmu")


@pytest.mark.parametrize("kind", KINDS)
def test_a_screen_times_the_slowest_corner(fmus, kind):
    options = {"radius": 1, "equilibrium": [0, 0], "within": 10, "dt": 0.05, "runs": 5, "search_runs": 5}
    found = trajcert.screen(simulator=fmus[kind], **options)
    times = 0.05 * np.arange(301)
    exact = np.array([expm(np.array([[0, 1], [-2, -1]]) * t) @ found.worst["start"] for t in times])
    assert found.outcome == "passed"
    assert found.worst["time"] == pytest.approx(times[np.abs(exact).max(axis=1) > 0.05][-1] + 0.05)
