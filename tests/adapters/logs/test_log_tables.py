import numpy as np
import pandas as pd
import polars as pl
import pytest

import trajcert
from trajcert import InputError
from trajcert.adapters.logs import check_reading, read_logs

LOG = {"rollout": [0, 0, 0, 1, 1, 1], "t": [0.0, 0.5, 1] * 2, "x": [1.0, 2, 3, 4, 5, 6], "v": [0.0, 1] * 3}
STATES = np.column_stack([LOG["x"], LOG["v"]])


def read(data, **options):
    return read_logs(data, check_reading(options))


def ids(rollouts):
    return [name.partition("#")[2] for name in rollouts.names]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (LOG, {}),
        (LOG | {"t": [0, 0.5, 1] * 2}, {}),
        (pl.DataFrame(LOG).reverse(), {}),
        (pl.LazyFrame(LOG), {}),
        (pl.DataFrame(LOG).to_arrow(), {}),
        (pl.DataFrame(LOG).to_numpy(structured=True), {}),
        (pl.DataFrame(LOG).sort("t").drop("t"), {"dt": 0.5}),
        (pd.DataFrame(LOG), {}),
        (pd.DataFrame(LOG).set_index(["rollout", "t"]), {}),
        (pd.DataFrame(LOG, pd.to_timedelta(LOG["t"], "s")).drop(columns="t"), {}),
        (pd.DataFrame(LOG | {"rollout": pd.Categorical(list("aaabbb"), ["b", "a"])}), {}),
        (STATES.reshape(2, 3, 2), {"dt": 0.5, "states": ["x", "v"]}),
        (LOG | {"t": [0, 500, 1000] * 2}, {"time_unit": "ms"}),
        (LOG | {"frame_index": range(6), "comment": ["ok"] * 6}, {}),
        (
            {"k": LOG["rollout"], "s": LOG["t"], "v": LOG["v"], "x": LOG["x"]},
            {"run": "k", "time": "s", "states": ["x", "v"]},
        ),
    ],
)
def test_every_form_gives_the_same_runs(data, options):
    found = read(data, **options)
    assert found.states == ("x", "v")
    assert found.offsets.tolist() == [0, 3, 6]
    assert found.t.tolist() == LOG["t"]
    np.testing.assert_array_equal(found.x, STATES)


def test_a_list_of_arrays_holds_runs_of_unequal_length():
    found = read([STATES[:2], STATES[2:]], dt=0.1)
    assert found.states == ("x1", "x2")
    assert sorted(np.diff(found.offsets)) == [2, 4]
    assert found.names == read([STATES[2:], STATES[:2]], dt=0.1).names


@pytest.mark.parametrize("dtype", [pl.Int64, pl.UInt64, pl.Datetime("ns", "UTC")])
def test_nanoseconds_since_1970_keep_every_digit(dtype):
    stamps = pl.Series([1_700_000_000_000_000_001 + k for k in (0, 3, 10)]).cast(dtype)
    found = read({"time": stamps, "x": [1.0, 2, 3]}, time_unit="ns")
    np.testing.assert_allclose(found.t, [0, 3e-9, 1e-8], rtol=1e-15)


@pytest.mark.parametrize("hole", [None, np.nan, np.inf])
def test_a_missing_value_splits_its_run(hole):
    found = read({"t": np.arange(8.0), "x": [0.0, 1.0, hole, 3.0, 4.0, 5.0, hole, 7.0]})
    assert found.t.tolist() == [0, 1, 3, 4, 5]
    assert found.offsets.tolist() == [0, 2, 5]
    assert ids(found) == ["0", "0/2"]
    assert "2 in all, first 'x' at row 3" in found.notes[-2]
    assert "single sample" in found.notes[-1]


def test_a_masked_value_is_missing():
    found = read(np.ma.masked_equal([1, 2, -999, 4, 5], -999), dt=1)
    assert found.offsets.tolist() == [0, 2, 4]
    assert found.t.tolist() == [0, 1, 3, 4]


def test_without_a_run_column_a_time_reset_starts_a_run():
    found = read({"t": [0, 1.0, 2, 0.5, 1.5], "x": np.arange(5.0)})
    assert found.offsets.tolist() == [0, 3, 5]
    assert found.x.ravel().tolist() == [0, 1, 2, 3, 4]


def test_repeated_rows_are_dropped():
    found = read(pl.concat([pl.DataFrame(LOG)] * 2))
    np.testing.assert_array_equal(found.x, STATES)
    assert "repeated rows (6 in all" in found.notes[-1]


def test_column_names_are_never_patterns():
    found = read({"t": [0, 1.0], "*": [1.0, 2], "^x.*$": [3.0, 4], "x": [5.0, 6]}, states=["^x.*$", "*"])
    assert found.x.tolist() == [[3, 1], [4, 2]]


def test_a_derivative_follows_its_state_and_lies_within_its_bound():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.005, 0.015, 600))
    angle = np.sin(2 * t) + 1e-4 * rng.standard_normal(600)
    found = read({"run": np.arange(600) // 300, "t": t, "angle": angle, "other": t}, derive="angle")
    assert found.states == ("angle", "angle_dot", "other")
    assert (np.abs(found.x[:, 1] - 2 * np.cos(2 * t)) <= found.error[:, 1]).all()
    assert np.median(found.error[:, 1]) < 0.05
    assert not found.error[:, [0, 2]].any()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "No log"),
        (3.5, {}, "type float"),
        ({"t": [0.0, 1], "x": [1.0]}, {}, "equal length"),
        (STATES, {}, "Give dt"),
        (STATES, {"dt": 1, "states": "x"}, "has 2 states"),
        (STATES * 1j, {"dt": 1}, "real numbers"),
        (pl.DataFrame(LOG).clear(), {}, "no rows"),
        ({"x": [1.0, 2]}, {}, "--time.*--dt"),
        ({"t": [1.0, 2]}, {}, "no state"),
        (LOG, {"states": "y"}, "no column 'y'.*--states.*'x', 'v'"),
        (LOG, {"states": ["x", "x"]}, "each once"),
        (LOG, {"states": "x", "time": "x"}, "two roles"),
        (LOG, {"time": np.arange(6)}, "name of a column"),
        (LOG, {"time_unit": "days"}, "--time-unit is 'days'"),
        (LOG, {"dt": 0}, "--dt"),
        (LOG, {"dt": 1, "time": "t"}, "replaces the time column"),
        (LOG, {"derive": "y"}, "--derive 'y'"),
        (LOG, {"run": "x"}, "no run has two samples"),
        (LOG | {"x_dot": LOG["v"]}, {"derive": "x"}, "state already"),
        (LOG | {"time": LOG["t"]}, {}, "'t', 'time'.*--time"),
        (LOG | {"t": [0, 1, 2] * 2}, {}, "--time-unit"),
        (LOG | {"t": ["noon"] * 6}, {}, "String.*noon"),
        (LOG | {"t": [0.0, None, 1.0] * 2}, {}, "row 2 has no value"),
        (LOG | {"rollout": [0, 0, 0, None, 1, 1]}, {}, "row 4 has no value"),
        (LOG | {"x": ["OVERLOAD"] * 6}, {"states": "x"}, "'x'.*OVERLOAD"),
        (LOG | {"x": [np.nan] * 6}, {}, "first 'x' at row 1"),
        (LOG | {"rollout": [0] * 6}, {}, "rows 1 and 4 are both at 0 s.*'x' is 1.0 and 4.0"),
        ({"t": [3.0, 2, 1, 0], "x": np.ones(4)}, {}, "steps back 3 times.*--run"),
    ],
)
def test_unusable_logs_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        trajcert.inspect(data, **options)
