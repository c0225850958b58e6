"""A run folder keeps everything, continues its run, and refuses anything else."""

import signal
import sqlite3
import sys
import time

import numpy as np
import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.server.scheduling.recheck import NOISY_DESIGNS, REPEATS
from paretolab.server.storage.store import Store

LINE = (
    "import paretolab as pl\n"
    "problem = pl.Problem(lambda x: (x[0], 1 - x[0]), bounds=([0], [1]), objectives=2)\n"
)


def stored_ids(folder):
    with Store.for_reading(folder) as store:
        return sorted(id for batch in store.records.batches() for id in batch.ids.tolist())


@pytest.mark.parametrize(
    "scheme",
    [{}, {"algorithm": "mnsde"}, {"algorithm": "dnesa", "epoch": 3}, {"asynchronous": True}],
)
@pytest.mark.untraced
def test_an_interrupted_run_continues_mid_round_without_repeating(tmp_path, scheme):
    calls, interrupt_at = [], [7, 33, 34, 71]
    checks = []  # the calls with which a continued run begins

    def slow(x):
        if checks:
            checks.pop()
            assert x.tobytes() in calls
        elif len(calls) in interrupt_at:
            interrupt_at.remove(len(calls))
            checks.extend(range(NOISY_DESIGNS * REPEATS))
            raise KeyboardInterrupt
        else:
            calls.append(x.tobytes())
        time.sleep(0.011)
        return x[0], 1 - x[0] + x[1] + x[2]

    problem = pl.Problem(slow, bounds=([0] * 3, [1] * 3), objectives=2)
    given = {"population": 20, "evaluations": 90, "noisy": True} | scheme
    for count in list(interrupt_at):
        with pytest.raises(pl.Interrupted) as stopped:
            pl.optimize(problem, out=tmp_path, **given)
        assert stopped.value.result.evaluations == count
        assert np.array_equal(stopped.value.result.F, pl.load(tmp_path).F)
        assert pl.load(tmp_path).ending is None
    result = pl.optimize(problem, out=tmp_path, **given)
    assert len(calls) == 90
    assert stored_ids(tmp_path) == list(range(90))
    if not scheme.get("asynchronous"):
        assert np.array_equal(result.X, pl.optimize(problem, **given).X)


def test_a_finished_run_is_extended_by_a_larger_budget(lab):
    lab.run(
        "run", "zdt1", "--algorithm", "mode", "--clients", 0, "--evaluations", 500, "--out", "a"
    )
    assert "Continuing from 500" in lab.run("resume", "a", "--evaluations", 900)
    direct = pl.optimize("zdt1", algorithm="mode", evaluations=900)
    assert np.array_equal(pl.load(lab.folder / "a").X, direct.X)
    assert stored_ids(lab.folder / "a") == list(range(900))


def test_resume_keeps_the_budget_unless_it_is_given_another(lab):
    pl.optimize("zdt1", evaluations=3000, target="nps=5", out=lab.folder / "a")
    assert "3,000 evaluations in" in lab.run("resume", "a", "--stall", 1000)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ({"seed": 2}, r"seed \(there 1, here 2\)"),
        ({"options": {"F": 0.9}}, r"F \(there 0.35, here 0.9\)"),
        ({"algorithm": "dnesa"}, "algorithm"),
        ({"problem": "zdt2"}, "problem zdt1, not zdt2"),
        ({"problem": pl.get_problem("zdt1", variables=5)}, "variables"),
        ({"evaluations": 100}, "already at 200 evaluations"),
    ],
)
def test_other_settings_are_refused_by_name(tmp_path, other, expected):
    given = {"problem": "zdt1", "algorithm": "mode", "evaluations": 200, "out": tmp_path}
    before = pl.optimize(**given)
    with pytest.raises(pl.InputError, match=expected):
        pl.optimize(**given | other)
    assert np.array_equal(pl.optimize(**given).F, before.F)


def test_changed_code_is_named_and_resume_uses_the_stored_copy(lab):
    lab.write("line.py", LINE)
    command = (
        "run",
        "line.py",
        "--clients",
        0,
        "--evaluations",
        100,
        "--no-surrogate",
        "--out",
        "a",
    )
    lab.run(*command)
    lab.write("line.py", LINE.replace("1 - x[0]", "5 - x[0]"))
    assert "code has changed since the run in a began: line.py" in lab.run(*command, status=2)
    assert "Changed since the run began: line.py" in lab.run("resume", "a", "--evaluations", 200)
    assert pl.load(lab.folder / "a").population.F.max() <= 1


def test_a_changed_function_is_noticed_without_a_file(tmp_path):
    def problem(load):
        return pl.Problem(lambda x: load * x[0], bounds=([0], [1]), objectives=1)

    pl.optimize(problem(1000), evaluations=20, out=tmp_path, surrogate=False)
    assert (
        pl.optimize(problem(1000), evaluations=30, out=tmp_path, surrogate=False).evaluations == 30
    )
    with pytest.raises(pl.InputError, match=r"has changed.*gave f1"):
        pl.optimize(problem(2000), evaluations=40, out=tmp_path, surrogate=False)


def test_two_servers_cannot_share_a_folder(lab):
    lab.server("zdt1", "--out", "a").wait_for("waiting for clients")
    assert "Another server is using a" in lab.refused("run", "zdt1", "--out", "a")


@pytest.mark.parametrize("damage", ["garbage", "truncated", "bit flip", "newer"])
def test_a_damaged_or_newer_file_is_explained_and_left_alone(tmp_path, damage):
    result = pl.optimize("zdt1", evaluations=300, out=tmp_path, surrogate=False)
    path = tmp_path / "run.db"
    content = path.read_bytes()
    if damage == "garbage":
        path.write_bytes(b"not a database" * 1000)
    elif damage == "truncated":
        path.write_bytes(content[: len(content) // 2])
    elif damage == "bit flip":
        for value in result.F[:, 1]:
            content = content.replace(value.tobytes(), (value + 1).tobytes())
        path.write_bytes(content)
    else:
        database = sqlite3.connect(path)
        database.execute("PRAGMA user_version = 99")
        database.close()
    before, front = path.read_bytes(), (tmp_path / "front.csv").read_bytes()
    expected = "Upgrade paretolab" if damage == "newer" else "is damaged"
    with pytest.raises(pl.InputError, match=expected):
        pl.load(tmp_path)
    with pytest.raises(pl.InputError, match=expected):
        pl.optimize("zdt1", evaluations=600, out=tmp_path, surrogate=False)
    assert (path.read_bytes(), (tmp_path / "front.csv").read_bytes()) == (before, front)


def test_a_full_disk_loses_nothing(lab):
    limited = (
        "import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000,) * 2);"
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    command = ("run", "zdt1", "--algorithm", "mode", "--clients", 0, "--out", "a", "--evaluations")
    lab.run(*command, 1000)
    output = lab.run(*command, 9000, prefix=[sys.executable, "-c", limited], status=1)
    assert "Free some disk space" in output and "Traceback" not in output
    assert pl.load(lab.folder / "a").evaluations >= 1000
    lab.run("resume", "a")
    direct = pl.optimize("zdt1", algorithm="mode", evaluations=9000)
    assert np.array_equal(pl.load(lab.folder / "a").X, direct.X)


@pytest.mark.parametrize(("number", "clients"), [(signal.SIGINT, 2), (signal.SIGTERM, 0)])
def test_an_interrupt_writes_the_front_and_says_how_to_resume(lab, number, clients):
    lab.write(
        "stuck.py",
        "import time, paretolab as pl\n"
        "def stuck(x):\n"
        "    time.sleep(0.02 if pl.current_evaluation().id < 5 else 9999)\n"
        "    return x[0], -x[0]\n"
        "problem = pl.Problem(stuck, bounds=([0], [1]), objectives=2)\n",
    )
    run = lab.start("run", "stuck.py", "--clients", clients, "--out", "a")
    run.wait_for("population")
    wait_until(lambda: pl.load(lab.folder / "a").evaluations == 5)
    run.send_signal(number)
    assert "Continue with: paretolab resume a" in run.finish(130)
    assert len((lab.folder / "a/front.csv").read_text().splitlines()) == 1 + 5
    assert not lab.processes()
