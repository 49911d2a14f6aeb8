import numpy as np
import polars as pl
import pyarrow.dataset as ds
import pytest

from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs
from trajcert.adapters.logs.files import current_sha256

T = np.tile(np.arange(20) * 0.02, 2)
RUN = np.repeat([0, 1], 20)
X = np.column_stack([np.exp(-T) * (1 + RUN), np.sin(3 * T) - RUN])
LONG = pl.DataFrame({"rollout": RUN, "t": T, "x": X[:, 0], "v": X[:, 1]})
EPISODES = pl.DataFrame(
    {"observation.state": X, "action": -X, "next.reward": T**2, "timestamp": T, "episode_index": RUN}
)
PER_RUN = LONG.group_by("rollout", maintain_order=True).agg(pl.all())
VECTOR = LONG.select("rollout", "t", s=pl.concat_list("x", "v"))
STRUCT = LONG.select("rollout", "t", s=pl.struct("x", "v"))


def check(logs, states=("x", "v"), **flags):
    found = read_logs(logs, Reading(**flags))
    assert found.states == states
    assert found.offsets.tolist() == [0, 20, 40]
    np.testing.assert_allclose(found.t, T)
    np.testing.assert_array_equal(found.x, X)
    return found


@pytest.mark.parametrize("writer", [None, "write_parquet", "write_ipc", "write_ipc_stream"])
@pytest.mark.parametrize(
    ("frame", "states"),
    [
        (LONG, ("x", "v")),
        (EPISODES, ("observation.state.0", "observation.state.1")),
        (VECTOR, ("s.0", "s.1")),
        (STRUCT, ("s.x", "s.v")),
        (PER_RUN.with_columns(gain=pl.Series([1.5, 2.5])), ("x", "v")),
        (PER_RUN.drop("rollout"), ("x", "v")),
        (PER_RUN.with_columns(rollout=7), ("x", "v")),
        (VECTOR.group_by("rollout", maintain_order=True).agg(pl.all()), ("s.0", "s.1")),
        (LONG.group_by("rollout", maintain_order=True).agg(s=pl.struct("t", "x", "v")), ("s.x", "s.v")),
    ],
)
def test_every_shape_gives_the_same_runs(tmp_path, writer, frame, states):
    if writer:
        getattr(frame, writer)(tmp_path / "no ending")
    check(tmp_path / "no ending" if writer else frame, states)


def test_pandas_and_dicts_may_hold_vectors():
    check(VECTOR.to_pandas(), ("s.0", "s.1"))
    check({"rollout": RUN, "t": T, "s": X}, ("s.0", "s.1"))


def test_a_row_per_run_needs_no_times():
    check(PER_RUN.drop("t"), dt=0.02)


def test_states_name_a_vector_or_its_items():
    assert read_logs(EPISODES, Reading(states=("action",))).x.tolist() == (-X).tolist()
    found = read_logs(EPISODES, Reading(states=("action[1]", "observation.state.0")))
    np.testing.assert_array_equal(found.x, np.column_stack([-X[:, 1], X[:, 0]]))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (VECTOR.with_columns(r=pl.col("s")), "--states some of 's', 'r'"),
        (EPISODES.drop("observation.state"), "--states some of 'action'"),
        (PER_RUN.with_columns(pl.col("v").list.head(19)), "row 1 has 20 values in 't', but not in 'v'"),
        (pl.DataFrame({"t": [0.0, 1], "s": [[1.0, 2], [1.0]]}), "2 values in one row, but 1 in row 2"),
    ],
)
def test_unclear_shapes_are_refused(frame, message):
    with pytest.raises(InputError, match=message):
        read_logs(frame, Reading())


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (LONG, ["rollout"]),
        (LONG.rename({"rollout": "gain"}), ["gain"]),
        (LONG.with_columns(day=pl.col("rollout"), rollout=0), ["day"]),
        (LONG.with_columns(day=1), ["day", "rollout"]),
        (LONG.with_columns(day=1).drop("rollout"), ["day"]),
        (PER_RUN, ["rollout"]),
    ],
)
def test_partitions_are_one_log(tmp_path, frame, keys):
    folder = tmp_path / "set"
    layout = {"partitioning": keys, "partitioning_flavor": "hive", "max_rows_per_group": 1}
    ds.write_dataset(
        frame.to_arrow(), folder, format="parquet", max_rows_per_file=3, use_threads=False, **layout
    )
    for logs in (folder, tmp_path, f"{tmp_path}/**/*"):
        (source,) = check(logs).sources
        assert (source.name, source.sha256) == (str(folder), current_sha256(folder))
    next(folder.iterdir()).rename(folder / "other=9")
    assert current_sha256(folder) != source.sha256


def test_a_folder_yields_every_format_and_nothing_else(tmp_path):
    LONG.head(20).write_parquet(tmp_path / "a.parquet")
    LONG.tail(20).write_ipc(tmp_path / "b.feather", compression="zstd")
    (tmp_path / "meta").mkdir()
    for name in ("~$a.xlsx", ".a.csv", "README.txt", "requests.csv", "meta/info.json", "meta/tasks.parquet"):
        (tmp_path / name).write_text("no log")
    check(tmp_path)
    check(f"{tmp_path}/*")
