"""Evaluations that run at once never meet in a file, and none sees what another has changed."""

import os
import subprocess
import sys

import pytest

import paretolab as pl
from paretolab.common.protocol.messages import Written
from paretolab.server.storage.written_files import WrittenFolder

PROBLEM = 'problem = pl.Problem(f, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"]%s)\n'
WRAPPER = """
import os, time, paretolab as pl
from pathlib import Path
HERE = Path(__file__).resolve().parent
def f(x):
    deck = Path(%s)
    deck.write_text(repr(x))
    time.sleep(0.03)
    return {"a": float(deck.read_text()), "b": -x}
"""


def assert_each_design_has_its_own_values(run, count):
    result = pl.load(run)
    assert (len(result.rows), result.failures) == (count, 0)
    assert all(row["a"] == row["x"] for row in result.rows)


@pytest.mark.parametrize(
    "path", ["'deck.in'", "HERE / 'deck.in'", "os.environ['STUDY'], 'deck.in'"]
)
def test_the_slots_of_a_client_do_not_meet_in_a_file(lab, path):
    deck = lab.write("deck.in", "the original")
    lab.write("model.py", WRAPPER % path + PROBLEM % ", files=['deck.in']")
    client = lab.client(slots=3, env={"STUDY": str(lab.folder)})
    output = lab.server("model.py", "--evaluations", 24, "--out", "run").finish()
    client.finish()
    assert_each_design_has_its_own_values(lab.folder / "run", 24)
    is_outside = "STUDY" in path
    assert ("take turns" in output) == is_outside
    assert (deck.read_text() == "the original") != is_outside


def test_the_folder_that_a_script_has_looked_up_is_each_slots_own(lab):
    run = "pl.optimize(problem, evaluations=24, clients=2, out='run')"
    script = lab.write("study.py", WRAPPER % "HERE / 'deck.in'" + PROBLEM % "" + run)
    subprocess.run([sys.executable, script], cwd=lab.folder, check=True)
    assert_each_design_has_its_own_values(lab.folder / "run", 24)
    assert not (lab.folder / "deck.in").exists()


@pytest.mark.parametrize("clients", [0, 1])
def test_a_change_of_folder_environment_or_path_reaches_no_other_design(lab, clients):
    lab.write("cases/scale.txt", "1")
    model = """
import os, sys, paretolab as pl
def f(x):
    left = ("MESH" in os.environ) + sys.path.count("tools")
    os.chdir("cases")
    os.environ["MESH"] = "fine"
    sys.path.append("tools")
    return {"a": x * float(open("scale.txt").read()) + left, "b": -x}
"""
    lab.write("model.py", model + PROBLEM % ", files=['cases']")
    lab.run("run", "model.py", "--clients", clients, "--evaluations", 10, "--out", "run")
    assert_each_design_has_its_own_values(lab.folder / "run", 10)


def test_small_files_that_a_function_writes_reach_the_run_folder_and_the_rest_is_named(lab):
    model = """
import os, paretolab as pl
def f(x):
    os.makedirs("logs", exist_ok=True)
    with open("logs/designs.txt", "a") as log:
        print(x, file=log)
    with open("field.vtk", "wb") as field:
        field.truncate(6_000_000)
    return {"a": x, "b": -x}
"""
    lab.write("model.py", model + PROBLEM % "")
    client = lab.client(slots=2)
    output = lab.server("model.py", "--evaluations", 12, "--out", "run").finish()
    client.finish()
    logs = lab.folder.glob("run/written/*/*/logs/designs.txt")
    logged = {float(line) for log in logs for line in log.read_text().split()}
    assert logged == {row["x"] for row in pl.load(lab.folder / "run").rows}
    assert "field.vtk" in output and not list(lab.folder.rglob("field.vtk"))


@pytest.mark.parametrize("name", ["../../../run.db", "/run.db", "..\\up", "log:hidden", "a\0b"])
def test_a_client_writes_nothing_outside_its_own_part_of_the_run_folder(tmp_path, name):
    folder = WrittenFolder(tmp_path)
    folder.add("../pc", Written("../1", {name: b"bad", "log": b"good"}, []))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert files == [tmp_path / "written/___pc/___1/log"]
    assert folder.left_out == {name}


@pytest.mark.parametrize(("setting", "threads"), [(None, 1), ("3", 3)])
def test_the_users_thread_count_stands(lab, setting, threads):
    model = """
import os, paretolab as pl
f = lambda x: {"a": int(os.environ["OMP_NUM_THREADS"]), "b": 0}
"""
    lab.write("model.py", model + PROBLEM % "")
    arguments = ("model.py", "--clients", 1, "--evaluations", 1, "--out", "run")
    lab.run("run", *arguments, env={"OMP_NUM_THREADS": setting})
    assert pl.load(lab.folder / "run").rows[0]["a"] == threads


def test_a_set_up_that_the_first_call_makes_once_stays(monkeypatch):
    monkeypatch.setenv("SOLVER_HOME", "0")
    done = []

    def f(x):
        if not done:
            os.environ["SOLVER_HOME"] = "1"
            done.append(True)
        return x[0], float(os.environ["SOLVER_HOME"]) - x[0]

    result = pl.optimize(pl.Problem(f, bounds=([0], [1]), objectives=2), evaluations=5)
    assert result.F.sum(axis=1) == pytest.approx([1] * 5)
