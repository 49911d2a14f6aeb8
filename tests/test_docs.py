"""The manual's commands and examples run as written, and its links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest
import torch

from trajcert.adapters.jobs.reader import read_jobs
from trajcert.commands import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "sample_data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith("trajcert ")]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")


@each([page for page in PAGES if commands(page)])
def test_commands_end_as_the_page_says(page):
    for line in commands(page):
        statuses = re.findall(r"\d", line.partition("# exits with")[2]) or ["0"]
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line, comments=True)[1:])
        assert str(stop.value.code) in statuses, line


@each([page for page in PAGES if blocks(page, "python")])
def test_examples_in_python_run(page):
    controller = torch.nn.Linear(2, 1, bias=False)
    controller.weight.data = torch.tensor([[-3.0, -2.0]])
    names = {"controller": controller}
    exec("\n".join(blocks(page, "python")), names)
    verdicts = [value.verdict for value in names.values() if hasattr(value, "verdict")]
    assert set(verdicts) <= {"certified"}


def test_the_example_of_a_job_file_is_read(tmp_path):
    for name in ("servo.toml", "servo.parquet"):
        (tmp_path / name).symlink_to(ROOT / "sample_data" / name)
    (tmp_path / "jobs.toml").write_text(blocks(ROOT / "docs/batch.md", "toml")[0])
    assert len(read_jobs(tmp_path / "jobs.toml", tmp_path / "out")) == 7


@each(PAGES)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_shows_what_its_first_command_prints(run):
    _, printed, _ = run(*shlex.split(commands(PAGES[0])[0])[1:])
    assert printed.partition("\n\n")[0].split() == blocks(PAGES[0], "text")[0].split()
