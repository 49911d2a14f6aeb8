import re

import pytest

from trajcert import InputError
from trajcert.adapters.jobs.reader import read_jobs

SYSTEM = 'states = ["x"]\ndynamics = ["-k*x - c*x**3"]\n[parameters]\nk = 1\nc = 0\n'


@pytest.fixture
def read(tmp_path):
    (tmp_path / "logs").mkdir()
    for name in ("logs/a.csv", "logs/b.csv"):
        (tmp_path / name).write_text("t,x\n0,1\n0.1,0.9\n")
    (tmp_path / "lag.toml").write_text(SYSTEM)

    def read(text, encoding="utf-8"):
        (tmp_path / "jobs.toml").write_text(text, encoding=encoding)
        return read_jobs(tmp_path / "jobs.toml", tmp_path / "out")

    return read


def test_a_sweep_makes_every_combination_over_the_defaults(read):
    jobs = read("""
        [defaults]
        radius = 1
        alpha = 0.1
        parameters.c = 2
        [[job]]
        name = "lag"
        system = "lag.toml"
        box = [[-1, 2]]
        sweep.alpha = [0.5, 0.7]
        sweep.parameters.k = [1, 2, 3]
    """)
    assert [job.name for job in jobs] == [f"lag alpha={a} k={k}" for a in (0.5, 0.7) for k in (1, 2, 3)]
    assert jobs[4].options == {
        "system": "lag.toml",
        "box": [[-1, 2]],
        "alpha": 0.7,
        "parameters": {"c": 2, "k": 2},
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_match_is_a_job_and_paths_start_at_the_file(read, encoding):
    jobs = read('[[job]]\neach = "logs/*.csv"\n', encoding)
    assert [job.logs for job in jobs] == [("logs/a.csv",), ("logs/b.csv",)]


def test_no_name_steers_a_folder_or_shares_one(read):
    names = ["../../up", "/etc/x", "..", "a/b", "a b", "A B", "CON", "x" * 500]
    jobs = read("".join(f'[[job]]\nname = "{name}"\nlogs = "logs"\n' for name in names))
    assert all(re.fullmatch(r"jobs/[a-z0-9-]{14,61}", job.folder) for job in jobs)
    assert len({job.folder for job in jobs}) == len(names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[job]\n", "not a TOML file"),
        ('[job]\nlogs = "logs"', "double brackets"),
        ('[[job]]\nlogs = "logs"\nalhpa = 1', "unknown key 'alhpa'"),
        ('[[job]]\nlogs = "logs"\nalpha = -1', "'alpha'"),
        ('[[job]]\nlogs = "lgos"', "matches nothing"),
        ('[[job]]\neach = "*.mat"', "matches nothing"),
        ("[[job]]\nalpha = 1", "nothing to certify"),
        ('[[job]]\nlogs = "logs"\ntask = "roa"', "roa needs 'alpha'"),
        ('[[job]]\nlogs = "logs"\nexpect = "good"', "'expect'"),
        ('[[job]]\nlogs = "logs"\nsweep.alpha = 1', "Give a list"),
        ('[[job]]\nlogs = "logs"\nsweep.alpha = [1, 1]', "two jobs are called"),
        ('[[job]]\nsystem = "lag.toml"\nradius = 1\nsweep.parameters.kk = [1]', "unknown key 'kk'"),
        (f'[[job]]\nlogs = "logs"\nsweep.seed = {[*range(200)]}\nsweep.tau = {[*range(1, 99)]}', "10,000"),
    ],
)
def test_a_mistake_is_named_before_any_work(read, text, message):
    with pytest.raises(InputError, match=r"jobs\.toml") as error:
        read(text)
    assert message in str(error.value)
