import sys

import numpy as np
import polars as pl
import pytest
from log_writers import mat5_object, write_bag, write_mat73, write_ulog
from scipy.io import savemat

from trajcert import InputError
from trajcert.adapters.logs import Reading, read_logs
from trajcert.adapters.logs.files import current_sha256, read_file

STEPS = np.arange(50)
T = STEPS * 0.02


def motion(t):
    return np.column_stack([np.exp(-t) * np.cos(5 * t), np.sin(3 * t)])


X = motion(T)
# The joints change places from one message to the next.
JOINTS = [(k * 20_000_000, dict([("hip", a), ("knee", b)][:: (-1) ** k])) for k, (a, b) in enumerate(X)]


def write_mat5(path, variables):
    def stored(value):
        if isinstance(value, list):
            return np.array([tuple(item.values()) for item in value], [(f, object) for f in value[0]])
        return {name: stored(item) for name, item in value.items()} if isinstance(value, dict) else value

    savemat(path, stored({n: v for n, v in variables.items() if not isinstance(v, str)}), oned_as="column")
    with path.open("ab") as file:
        file.writelines(mat5_object(n, v) for n, v in variables.items() if isinstance(v, str))
    return path


def write_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)
    return path


def check(path, names, **flags):
    found = read_logs(path, Reading(**flags))
    assert found.states == tuple(names.split())
    np.testing.assert_allclose(found.t - found.t[0], T, atol=1e-12)
    np.testing.assert_array_equal(found.x, X)
    return found


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
@pytest.mark.parametrize(
    ("variables", "names", "flags"),
    [
        ({"tout": T, "xout": X, "yout": 2 * X, "gain": 3.0}, "xout.1 xout.2", {}),
        ({"t": T, "x": X.T}, "x.1 x.2", {}),
        ({"log": {"time": T, "a": X[:, 0], "b": X[:, 1]}}, "log.a log.b", {}),
        ({"data": np.column_stack([T, X])}, "data.2 data.3", {"time": "data.1"}),
        ({"x": X}, "x.1 x.2", {"dt": 0.02}),
        ({"t": T, "x": X, "y": -X}, "x.1 x.2", {"states": ("x",)}),
        (
            {"xout": {"time": T, "signals": [{"values": x, "dimensions": 1.0} for x in X.T]}},
            "xout.signals.1.values xout.signals.2.values",
            {},
        ),
    ],
)
def test_matlab(tmp_path, write, variables, names, flags):
    check(write(tmp_path / "log.mat", variables), names, **flags)


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
def test_a_matlab_object_gets_the_line_that_exports_it(tmp_path, write):
    path = write(tmp_path / "log.mat", {"t": T, "u": X, "speed": "timeseries"})
    with pytest.raises(InputError, match=r"t = speed\.Time; x = squeeze\(speed\.Data\)"):
        read_file(path)
    check(path, "u.1 u.2", states=("u",))


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
@pytest.mark.parametrize(("name", "run"), [("trials", None), ("data", "data")])
def test_an_array_of_structs_holds_runs(tmp_path, write, name, run):
    path = write(tmp_path / "log.mat", {name: [{"t": T, "x": X}, {"t": T[:30], "x": -X[:30]}]})
    found = read_logs(path, Reading(run=run))
    assert (found.states, found.offsets.tolist()) == (("x.1", "x.2"), [0, 50, 80])
    np.testing.assert_array_equal(found.x, np.r_[X, -X[:30]])


def test_a_damaged_type_code_is_an_error_and_the_next_file_is_read(tmp_path):
    path = write_mat5(tmp_path / "log.mat", {"t": T, "x": X})
    content = path.read_bytes()
    doubles = np.array([9, T.nbytes], "<u4").tobytes()
    path.write_bytes(content.replace(doubles, b"\0" + doubles[1:]))
    with pytest.raises(InputError, match="could not read it as MATLAB"):
        read_file(path)
    path.write_bytes(content)
    check(path, "x.1 x.2")


def test_complex_values_do_not_lose_their_imaginary_part(tmp_path):
    with pytest.raises(InputError, match="no numeric signal"):
        read_file(write_mat5(tmp_path / "log.mat", {"t": T, "x": X * (1 + 1j)}))


def test_numpy(tmp_path):
    check(write_npz(tmp_path / "a.npz", {"t": T, "y": X.T.astype(">f8")}), "y.0 y.1")
    np.save(tmp_path / "b.npy", X)
    check(tmp_path / "b.npy", "x.0 x.1", dt=0.02)
    np.save(tmp_path / "c.npy", np.rec.fromarrays([T, *X.T], names="t,a,b"))
    check(tmp_path / "c.npy", "a b")


@pytest.mark.parametrize(
    "variables",
    [
        {"t": T, "x": np.stack([X, 2 * X])},
        {"t": np.stack([T, T]), "a": np.stack([X, 2 * X])[..., 0], "b": np.stack([X, 2 * X])[..., 1]},
        {"t": np.r_[T, T], "x": np.r_[X, 2 * X], "run": np.repeat([4, 5], 50)},
    ],
)
def test_arrays_of_several_runs(tmp_path, variables):
    found = read_logs(write_npz(tmp_path / "a.npz", variables), Reading())
    assert found.offsets.tolist() == [0, 50, 100]
    np.testing.assert_array_equal(found.x, np.r_[X, 2 * X])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"t": T, "x": np.array([{}, {}])}, "pickled objects"),
        ({"t": T, "x": X, "u": T**2}, "--states some of 'x.0', 'x.1', 'u'"),
        ({"t": T, "time": 2 * T, "x": X}, "Choose with --time"),
    ],
)
def test_unclear_arrays_are_refused(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        read_file(write_npz(tmp_path / "a.npz", variables))


@pytest.mark.parametrize(("storage", "name"), [("ros1", "a.bag"), ("sqlite3", "a"), ("mcap", "a.bag")])
def test_ros(tmp_path, storage, name):
    path, names = write_bag(tmp_path / name, storage, JOINTS), "/joints.position.hip /joints.position.knee"
    (source,) = check(f"{tmp_path}/**/*", names).sources
    assert (source.name, source.sha256) == (str(path), current_sha256(path))
    assert read_logs(path, Reading(time="received")).t[1] == pytest.approx(0.021)
    file = path if path.is_file() else next(p for p in path.iterdir() if p.suffix != ".yaml")
    check(file.rename(tmp_path / "misnamed.csv"), names)


def test_ros_topics_are_chosen_and_aligned(tmp_path):
    path = write_bag(tmp_path / "a", "mcap", JOINTS, [(k * 7_000_000, k * 0.007) for k in range(150)])
    with pytest.raises(InputError, match=r"--states some of .*'/joints.position.knee', '/level.data'"):
        read_file(path)
    found = read_logs(path, Reading(states=("/level", "/joints.position.hip")))
    np.testing.assert_allclose(found.x, np.column_stack([T + STEPS % 3 * 1e-3, X[:, 0]]), atol=1e-12)


def test_ulog(tmp_path):
    check(write_ulog(tmp_path / "a.ulg", {("pos", 0): (STEPS * 20_000 + 5, X)}), "pos.xy.0 pos.xy.1")


def test_alignment_bounds_its_error_and_neither_bridges_nor_extrapolates(tmp_path):
    fast = np.arange(30_000, 900_000, 7_000)
    fast = fast[(fast < 400_000) | (fast > 500_000)]
    topics = {("pos", 0): (STEPS * 20_000, X), ("pos", 1): (fast, motion(fast / 1e6))}
    path = write_ulog(tmp_path / "a.ulg", topics)
    table = read_file(path, Reading(states=("pos.xy[1]", "pos_1.xy[0]")))
    np.testing.assert_array_equal(table.frame["pos.xy.1"], X[2:45, 1])
    miss, bound = abs(table.frame["pos_1.xy.0"].to_numpy() - X[2:45, 0]), table.errors["pos_1.xy.0"]
    assert STEPS[2:45][np.isnan(miss)].tolist() == [20, 21, 22, 23, 24, 25]
    assert not (miss > bound + 1e-15).any()
    assert bound.max() < 4 * np.nanmax(miss)


@pytest.mark.parametrize(
    ("times", "message"), [(STEPS + 10**7, "share no stretch"), (STEPS % 30 * 100, "goes from .* sample 31")]
)
def test_clocks_that_cannot_be_aligned_are_refused(tmp_path, times, message):
    path = write_ulog(tmp_path / "a.ulg", {("a", 0): (STEPS * 20_000, X), ("b", 0): (times, X)})
    with pytest.raises(InputError, match=message):
        read_file(path, Reading(states=("a", "b")))


WRITERS = {
    "a.parquet": lambda path: pl.DataFrame({"t": T, "x": X}).write_parquet(path),
    "a.arrow": lambda path: pl.DataFrame({"t": T, "x": X}).write_ipc(path),
    "a.npy": lambda path: np.save(path, X),
    "a.npz": lambda path: write_npz(path, {"t": T, "x": X}),
    "v5.mat": lambda path: write_mat5(path, {"t": T, "x": X}),
    "v73.mat": lambda path: write_mat73(path, {"t": T, "x": X}),
    "a.bag": lambda path: write_bag(path, "ros1", JOINTS),
    "a.mcap": lambda path: (write_bag(path.with_name("b"), "mcap", JOINTS) / "b.mcap").rename(path),
    "a.db3": lambda path: (write_bag(path.with_name("b"), "sqlite3", JOINTS) / "b.db3").rename(path),
    "a.ulg": lambda path: write_ulog(path, {("pos", 0): (STEPS * 20_000, X)}),
}


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.ulg"])
def test_a_cut_file_is_refused_by_name(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert read_file(path).frame.height == 50
    content = path.read_bytes()
    for size in (0, 10, len(content) // 2, len(content) * 9 // 10):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=f"{name}: (trajcert could not read|is cut short)"):
            read_file(path)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("v73.mat", "h5py", "matlab"), ("a.bag", "rosbags.rosbag1", "ros"), ("a.ulg", "pyulog", "px4")],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        InputError, match=rf"\[{extra}\]\. Install it with: .* install .*{module.partition('.')[0]}"
    ):
        read_file(tmp_path / name)
