import gzip
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
import xlsxwriter

from trajcert import InputError
from trajcert.adapters.logs import check_reading, read_logs

PLAIN = "t,x,v\n0.0,1.5,-1.25\n0.5,0.75,2.5\n1.0,-0.5,0.125\n"
BODY = PLAIN.partition("\n")[2]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
X = [[1.5, -1.25], [0.75, 2.5], [-0.5, 0.125]]


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_logs(tmp_path / name, check_reading(options))

    return read


def timed(name, *times):
    return f"{name};x;v\n" + "".join(f"{t};{x};{v}\n" for t, (x, v) in zip(times, X, strict=True))


def long_log(rows=2500):
    return ["t,x,v", *(f"{k / 100},{np.cos(k / 99):.5f},{np.sin(k / 99):.5f}" for k in range(rows))]


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", "   ", " , ", ",\t")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,,\n", "\n# tick, 1\n")),
        GERMAN,
        GERMAN.replace(";", " "),
        "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
        PLAIN.rstrip(),
        PLAIN.replace("-", "−"),
        PLAIN + "End of data\n",
        PLAIN + "1.5,0.2",
        PLAIN + "1.5,0.25,0.",
        PLAIN + "1.5,0.25,-",
        "Pendulum, rig 2\nRate,2\n\n" + PLAIN,
        "3,3,1\n" + PLAIN,
        "sep=;\n" + GERMAN,
        "# rig 2\n# t x v\n" + BODY.replace(",", " "),
        "Time (s) x (m) v (m/s)\n" + BODY.replace(",", " "),
        "t,x,v\ns,m,m/s\n" + BODY,
        "T,x,v\n" + BODY,
        ("Zeit [s],x [µm],v [°/s]\n" + BODY).encode("cp1252"),
        ("Измерение маятника\n" + PLAIN).encode("cp1251"),
        ",t,x,v\n" + "".join(f"{k},{line}\n" for k, line in enumerate(BODY.split())),
        "t,x,v,gain,mode\n" + BODY.replace("\n", ',2.5,"on,\nslow"\n'),
        "X,x,v,Start,Increment,\nSequence,Volt,Volt,0e0,5e-1\n0,1.5,-1.25,\n1,.75,2.5,\n2,-.5,.125,\n",
        timed("Time [ms]", 0, 500, 1000),
        timed("time_us", 0, 500_000, 1_000_000),
        timed("timestamp", *(1_700_000_000_000_000_001 + k * 500_000_000 for k in range(3))),
        timed("time", "23:59:59.5", "00:00:00", "00:00:00.5"),
        timed("time", "12:59:59.5 PM", "1:00:00 PM", "1:00:00.5 PM"),
        timed("time", "2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:00.5Z"),
        timed("time", *(f"01/02/2024 10:00:{s}" for s in ("00", "00.5", "01"))),
        timed("Date;Time", "31.01.24;23:59:59,5", "01.02.24;00:00:00,0", "01.02.24;00:00:00,5"),
    ],
)
def test_every_spelling_gives_the_same_run(read, content):
    found = read(content)
    assert (found.states, found.x.tolist()) == (("x", "v"), X)
    np.testing.assert_allclose(found.t, [0, 0.5, 1], rtol=1e-14)


def test_gzip_and_headerless_files(read):
    assert read(gzip.compress(PLAIN.encode()), "log.csv.gz").x.tolist() == X
    found = read(BODY)
    assert (found.states, found.x.tolist()) == (("column2", "column3"), X)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.75", "OVERLOAD"), r"log\.csv: line 3 has 'OVERLOAD' in the column 'x'"),
        (PLAIN.replace("1.5,-1.25", "OVER,OVER"), "line 2 has 'OVER'"),
        ("t,x,v\n0.0,1 V,2\n0.5,2 mV,1\n", "line 2 has '1 V'"),
        (PLAIN.replace("0.75,", ""), "line 3 has 2 cells"),
        (PLAIN.replace(".", ","), "line 2 has 6 cells"),
        (GERMAN.replace("0,75", "0.75"), "'0.75'"),
        ("t,x,v\n0.0,1,\n0.5,2,\n", "'v' is empty"),
        ("t,x,x\n" + BODY, "two columns are called 'x'"),
        ("t [s];x\n0;1.234\n1;2.345\n", "'1.234'.*decimals or thousands"),
        (timed("time", "01/02/2024 23:59", "02/02/2024 00:00", "02/02/2024 00:01"), "YYYY-MM-DD"),
        (timed("time", "10:01", "10:02", "10:03"), "--time-unit min or s"),
        (timed("time", 45323.5, 45323.5001, 45323.5002), "--time-unit s or d"),
        (timed("timestamp", 100, 200, 300), "--time-unit"),
        (timed("time [fortnights]", 0.1, 0.2, 0.3), "unknown unit 'fortnights'"),
        ("T [°C],x,v\n" + BODY, "no time column"),
    ],
)
def test_faults_and_ambiguities_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(("mark", "value"), [(".", 1.234), (",", 1234)])
def test_a_declared_decimal_mark_settles_it(read, mark, value):
    assert read(f"# decimal mark: {mark}\nt [s];x\n0;1.234\n1;2.345\n").x[0, 0] == value


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "#N/A", "-", "NULL"])
def test_a_missing_value_is_a_hole(read, mark):
    found = read(f"x,t\n5,0.0\n4,0.1\n{mark},0.2\n2,0.3\n1,0.4\n")
    assert found.offsets.tolist() == [0, 2, 4]


def test_without_times_an_empty_line_or_another_header_splits_the_run(read):
    assert read("x\n5\n4\n\n3\n2\nx\n7\n6\n", dt=1).offsets.tolist() == [0, 2, 4, 6]


@pytest.mark.parametrize("line", ["24.0,0.5,OVER", "24.0,0.5", "24.0,0,5,0,5"])
def test_a_fault_far_down_is_refused(read, line):
    lines = long_log()
    lines[2401] = line
    with pytest.raises(InputError, match="line 2402 has"):
        read("\n".join(lines) + "\n")


def test_long_files_read_alike_whether_regular_or_not(read):
    text = "\n".join(long_log()) + "\n"
    expected = read(text)
    assert len(expected.t) == 2500
    for other in (text.replace(",", ";").replace(".", ","), text + "\n# done\n", "Title\n\n" + text):
        np.testing.assert_array_equal(read(other).x, expected.x)


def test_counters_are_told_from_states():
    k = np.arange(30)
    counts = np.round(100 * np.cos(k / 9)).astype(int)
    log = {
        "t": k / 10,
        "seq": k + 7,
        "beat": k,
        "count": counts,
        "modulation_index": np.exp(-k / 9),
        "kp": k * 0,
    }
    found = read_logs(log, check_reading({}))
    assert found.states == ("count", "modulation_index")
    assert "'seq' (a counter), 'beat' (a counter), 'kp' (constant)" in " ".join(found.notes)


def test_numbers_held_as_text_do_not_hide_a_state():
    with pytest.raises(InputError, match="row 2 has 'OVER'"):
        read_logs({"t": [0.0, 1], "x": ["1.5", "OVER"], "v": [1.0, 2]}, check_reading({}))


def test_states_match_loosely_but_units_must_agree(read, tmp_path):
    assert read("t,X [mm],v_mm/s\n" + BODY, "a.csv", states=["v", "x"]).x[0].tolist() == [-1.25, 1.5]
    read("t,x [m],v\n" + BODY, "b.csv")
    with pytest.raises(InputError, match=r"b\.csv has 'x' in m, but .*a\.csv has it in mm"):
        read_logs(tmp_path, check_reading({"states": "x"}))


def test_an_angle_keeps_the_unit_of_its_header(read):
    found = read("t,a [deg]\n0.0,3.0\n0.1,-3.0\n0.2,1.0\n", angles="a")
    assert found.x.ravel().tolist() == [3, -3, 1]


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for k, row in enumerate(rows):
                sheet.write_row(k + 2, 1, row)
    return path


def test_a_workbook_keeps_every_digit_and_its_dates(tmp_path):
    values = [1.234, 1.23456789012e-11, -7.0]
    start = datetime.fromisoformat("2024-02-01 10:00")
    rows = [[start + timedelta(seconds=k / 50), x] for k, x in enumerate(values)]
    path = workbook(tmp_path / "a.xlsx", about=[["gain", 3]], log=[["Rig 2"], ["Time", "x"], *rows])
    found = read_logs(path, check_reading({}))
    assert found.x.ravel().tolist() == values
    np.testing.assert_allclose(found.t, [0, 0.02, 0.04])


def test_faulty_workbooks_are_refused(tmp_path, monkeypatch):
    rows = [["t", "x"], [0.0, 1.5], [0.5, "OVER"], [1.0, 0.5]]
    with pytest.raises(InputError, match="line 5 has 'OVER'"):
        read_logs(workbook(tmp_path / "a.xlsx", log=rows), check_reading({}))
    with pytest.raises(InputError, match="sheets 'one', 'two'"):
        read_logs(workbook(tmp_path / "b.xlsx", one=rows, two=rows), check_reading({}))
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(InputError, match=r"\[excel\]"):
        read_logs(tmp_path / "a.xlsx", check_reading({}))
