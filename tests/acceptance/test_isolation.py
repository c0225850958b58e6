"""Evaluations that run at once never meet in a file, and none sees what another has changed."""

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
    "path",
    [
        "'deck.in'",
        "HERE / 'deck.in'",
        "os.environ['PWD'], 'deck.in'",
        "os.environ['STUDY'], 'deck.in'",
    ],
)
def test_the_slots_of_a_client_do_not_meet_in_a_file(lab, path):
    deck = lab.write("deck.in", "the original")
    lab.write("model.py", WRAPPER % path + PROBLEM % ", files=['deck.in']")
    client = lab.client(slots=3, env={"STUDY": str(lab.folder)})
    output = lab.server("model.py", "--evaluations", 24, "--no-surrogate", "--out", "run").finish()
    client.finish()
    assert_each_design_has_its_own_values(lab.folder / "run", 24)
    is_outside = "STUDY" in path
    assert ("take turns" in output) == is_outside
    assert (deck.read_text() == "the original") != is_outside


def test_the_folder_that_a_script_has_looked_up_is_each_slots_own(lab):
    run = "pl.optimize(problem, evaluations=24, surrogate=False, clients=2, out='run')"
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
    lab.run(
        "run",
        "model.py",
        "--clients",
        clients,
        "--evaluations",
        10,
        "--no-surrogate",
        "--out",
        "run",
    )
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
    output = lab.server("model.py", "--evaluations", 12, "--no-surrogate", "--out", "run").finish()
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


@pytest.mark.skipif(sys.platform == "win32", reason="uses a POSIX shell")
def test_commands_that_run_in_one_outside_folder_take_turns(lab):
    model = f"""
import subprocess, paretolab as pl
def f(x):
    subprocess.run(f"echo {{x}} | tee out; sleep 0.03", shell=True, cwd={str(lab.folder)!r})
    return {{"a": float(open({str(lab.folder / "out")!r}).read()), "b": -x}}
"""
    lab.write("model.py", model + PROBLEM % "")
    lab.run(
        "run", "model.py", "--clients", 2, "--evaluations", 16, "--no-surrogate", "--out", "run"
    )
    assert_each_design_has_its_own_values(lab.folder / "run", 16)


@pytest.mark.parametrize("when", ["tool.set_up()\ndef f(x):", "def f(x):\n    tool.set_up()"])
def test_a_set_up_that_is_made_once_stays(tmp_path, monkeypatch, when):
    monkeypatch.setenv("SCALE", "0")
    (tmp_path / "case").mkdir()
    (tmp_path / "case/scale.txt").write_text("1")
    (tmp_path / "tool.py").write_text("""
import os
is_ready = False
def set_up():
    global is_ready
    if not is_ready:
        os.chdir("case")
        os.environ["SCALE"], is_ready = "1", True
""")
    result = "x * int(os.environ['SCALE']) * int(open('scale.txt').read())"
    model = f"import os, tool, paretolab as pl\n{when}\n    return dict(a={result}, b=-x)\n"
    (tmp_path / "model.py").write_text(model + PROBLEM % ", files=['case']")
    pl.optimize(tmp_path / "model.py", evaluations=5, out=tmp_path / "run")
    assert_each_design_has_its_own_values(tmp_path / "run", 5)
