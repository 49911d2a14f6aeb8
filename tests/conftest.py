import pytest

from trajcert.commands import main

# Each file goes to one worker, so the longest start first and no worker is left alone at the end.
LONGEST = ("test_docs.py", "test_soundness.py", "test_check.py", "test_planner.py", "test_samples.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, and return its exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return stop.value.code, *capsys.readouterr()

    return run
