import hashlib
import shutil

import numpy as np
import polars as pl
import pytest

import trajcert
from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs


def write(path, offset=0.0, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    log = {"rollout": [0, 0, 1, 1, 1], "t": [0.0, 0.1, 0, 0.1, 0.3], "x": np.arange(5.0) + offset} | columns
    with path.open("wb") as file:
        pl.DataFrame(log).write_parquet(file)
    return path


def test_order_and_spelling_of_names_do_not_matter(tmp_path):
    a, b = write(tmp_path / "a.parquet"), write(tmp_path / "deep/b.PARQUET", 10)
    expected = read_logs([a, b], Reading())
    assert expected.offsets.tolist() == [0, 2, 5, 7, 10]
    for logs in ([b, a], tmp_path, f"{tmp_path}/**/*", [a, tmp_path, f"{tmp_path}/deep/../a.parquet"]):
        found = read_logs(logs, Reading())
        assert (found.names, found.sources, found.notes) == (expected.names, expected.sources, expected.notes)
        np.testing.assert_array_equal(found.x, expected.x)


def test_run_names_are_unique_and_survive_new_files_and_moves(tmp_path):
    before = read_logs(write(tmp_path / "b/log.parquet"), Reading()).names
    write(tmp_path / "a/log.parquet", 10)
    (tmp_path / "b").rename(tmp_path / "c")
    after = read_logs(tmp_path, Reading()).names
    assert len(set(after)) == 4
    assert set(before) < set(after)


def test_inputs_carry_their_hash(tmp_path):
    path = write(tmp_path / "a.parquet")
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert trajcert.inspect(path)["inputs"] == [{"path": str(path.resolve()), "sha256": digest}]


def test_a_copy_is_not_more_evidence(tmp_path):
    shutil.copy(write(tmp_path / "a.parquet"), tmp_path / "b.parquet")
    found = trajcert.inspect(tmp_path)
    assert found["runs"] == 2
    assert "b.parquet: left out as a copy of a.parquet" in found["reading"][-1]


def test_a_folder_yields_neither_results_nor_hidden_files(tmp_path):
    for offset, name in enumerate(("a.parquet", "out/cells.parquet", ".trash/b.parquet", "._a.parquet")):
        write(tmp_path / name, offset)
    (tmp_path / "loop").symlink_to(tmp_path)
    assert trajcert.inspect(tmp_path)["runs"] == 2


def test_an_existing_name_is_not_a_glob(tmp_path):
    write(tmp_path / "run1.parquet", 10)
    assert trajcert.inspect(write(tmp_path / "run[1].parquet"))["low"] == [0]


def test_files_with_different_states_need_the_states_flag(tmp_path):
    write(tmp_path / "a.parquet")
    write(tmp_path / "b.parquet", y=np.linspace(0, 1, 5))
    with pytest.raises(InputError, match=r"b\.parquet has the states 'x', 'y'.*a\.parquet.*--states"):
        trajcert.inspect(tmp_path)
    assert trajcert.inspect(tmp_path, states="x")["runs"] == 4


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing.parquet", "no such file"),
        ("*.pq", "no file matches"),
        ("empty", "holds no log"),
        ("notes.txt", "has no rows"),
        ("cut.parquet", "is cut short"),
        ("blank.parquet", "could not read it as Parquet"),
    ],
)
def test_unusable_names_are_refused(tmp_path, name, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "notes.txt").write_text("t,x")
    (tmp_path / "blank.parquet").touch()
    (tmp_path / "cut.parquet").write_bytes(write(tmp_path / "a.parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match=message) as caught:
        trajcert.inspect(tmp_path / name)
    assert name in str(caught.value)
