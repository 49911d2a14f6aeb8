import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_wheel_holds_every_module_and_certifies(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("trajcert", "adapters"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    (wheel,) = (source / "dist").iterdir()
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "-t", site, wheel], check=True
    )

    expected = {path.relative_to(ROOT / "trajcert") for path in (ROOT / "trajcert").rglob("*.py")}
    expected |= {path.relative_to(ROOT) for path in (ROOT / "adapters").rglob("*.py")}
    assert {path.relative_to(site / "trajcert") for path in site.rglob("*.py")} == expected
    assert (site / "trajcert/py.typed").exists()

    # -S switches off the editable install, which would supply anything that the wheel lacks.
    paths = [str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    log = ROOT / "sample_data/servo.parquet"
    done = subprocess.run(
        [sys.executable, "-S", site / "bin/trajcert", "certify", log, "--radius", "1,3", "--alpha", "0.5"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith("CERTIFIED")
