"""Evaluations that fail cost themselves, and nothing else."""

import re
from collections import Counter

import numpy as np
import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.server.storage.store import Store

MINEFIELD = """
import ctypes, os, subprocess, sys, time
import paretolab as pl

def minefield(x, y):
    if x < 0.10:
        raise ValueError("the mesh is tangled")
    if x < 0.20:
        return {"f": float("nan"), "g": 0.0}
    if x < 0.24:
        ctypes.string_at(0)
    if x < 0.28:
        sleeper = [sys.executable, "-c", "import time; time.sleep(999)"]
        subprocess.Popen(sleeper, start_new_session=True)
        time.sleep(999)
    if x < 0.32:
        os._exit(3)
    return {"f": (x - 0.8) ** 2 + y, "g": (x - 1) ** 2 + y}

variables = {"x": pl.Real(0, 1), "y": pl.Real(0, 1)}
problem = pl.Problem(minefield, variables=variables, objectives=["f", "g"])
"""
REGIONS = [(0.1, "exception"), (0.2, "nan"), (0.24, "crash"), (0.28, "timeout"), (0.32, "crash")]


def test_a_problem_that_raises_returns_nan_segfaults_and_hangs(lab):
    lab.write("minefield.py", MINEFIELD)
    lab.write("start.csv", "x,y\n0.05,0\n0.15,0\n0.22,0\n0.26,0\n0.3,0\n")
    arguments = ("--population", 20, "--evaluations", 400, "--batch", 95, "--initial", "start.csv")
    output = lab.run(
        "run", "minefield.py", "--clients", 2, "--timeout", 2, *arguments, "--out", "a"
    )
    assert not lab.processes()

    expected, recorded, good = {}, {}, []
    with Store.for_reading(lab.folder / "a") as store:
        for batch in store.records.batches():
            recorded |= {failure.id: failure for failure in batch.failures}
            good += batch.values[~batch.failed].tolist()
            for id, x in zip(batch.ids.tolist(), batch.X[:, 0], strict=True):
                expected[id] = next((kind for end, kind in REGIONS if x < end), None)
    expected = {id: kind for id, kind in expected.items() if kind}
    assert {id: failure.kind for id, failure in recorded.items()} == expected
    for kind, count in Counter(expected.values()).items():
        assert f"{count} {kind}" in output
    reasons = ["the mesh is tangled", "f = nan", "SIGSEGV", "within 2 s", "status 3"]
    assert all(reason in recorded[id].reason for id, reason in enumerate(reasons))
    result = pl.load(lab.folder / "a")
    assert (result.evaluations, result.failures) == (400, len(expected))
    assert result.X[:, 0].min() > 0.7
    assert not any((np.array(good) < point).all(axis=1).any() for point in result.F)


def line(function, **more):
    return pl.Problem(function, bounds=([0], [1]), objectives=2, **more)


def test_one_bad_row_does_not_spoil_a_vectorised_call():
    bad = set()

    def picky(X):
        if found := set(X[X < 0.1].tolist()):
            bad.update(found)
            raise ArithmeticError
        return np.hstack([X, 1 - X])

    result = pl.optimize(line(picky, vectorized=True), evaluations=100, surrogate=False)
    assert result.failures == len(bad) > 0
    assert len(result.F) == 100 - len(bad)


def test_retries():
    def flaky(x):
        tries[id := pl.current_evaluation().id] += 1
        if id < 100 and x[0] < 0.5 and tries[id] < 4:
            raise TimeoutError
        return x[0], -x[0]

    tries = Counter()
    assert pl.optimize(line(flaky), evaluations=100, retries=3, surrogate=False).failures == 0
    tries.clear()
    assert pl.optimize(line(flaky), evaluations=100, retries=2, surrogate=False).failures > 0
    assert set(tries.values()) == {1, 3}


def test_when_everything_fails_the_run_stops_with_the_users_traceback(lab):
    source = (
        "import paretolab as pl\n"
        "def stiffness(x):\n"
        "    return x[0], 1 / 0\n"
        "problem = pl.Problem(stiffness, bounds=([0], [1]), objectives=2)\n"
    )
    lab.write("broken.py", source)
    output = lab.run("run", "broken.py", "--clients", 2, "--out", "a", status=1)
    assert re.search(r"The first 1\d\d evaluations all failed", output)
    assert re.findall(r'File "(.*)", line (\d+)', output) == [("broken.py", "3")]
    assert "ZeroDivisionError" in output
    lab.write("broken.py", source.replace("1 / 0", "-x[0]"))
    lab.run("run", "broken.py", "--clients", 0, "--evaluations", 100, "--out", "a")


def test_a_function_that_stops_working_for_good_does_not_burn_the_budget(monkeypatch, tmp_path):
    monkeypatch.setattr("paretolab.server.scheduling.abort_policy.OUTAGE_SECONDS", (0.2, 0.2))
    calls = []

    def licensed(x):
        calls.append(x)
        assert len(calls) < 300
        return x[0], -x[0]

    with pytest.raises(pl.RunError, match=r"The last \d+ evaluations all failed"):
        pl.optimize(line(licensed), out=tmp_path)
    assert len(calls) < 1000 and pl.load(tmp_path).failures == 0


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (line(lambda x: [1, 2, 3]), "Expected 2 values.*got 3 values"),
        (line(lambda x: None), "real numbers.*got None"),
        (line(lambda x: [1, 2, 3], constraints=1), r"a pair \(f, g\)"),
        (line(lambda X: [X[:, 0], X[:, 0]], vectorized=True), r"shape \(\d, 2\).*shape \(2, \d\)"),
        (
            pl.Problem(lambda d: {"Mass": d}, variables={"d": pl.Real(0, 1)}, objectives=["mass"]),
            r"lacks 'mass'.*got \['Mass'\]",
        ),
    ],
)
def test_a_wrong_return_says_what_was_expected_and_what_came(problem, expected):
    with pytest.raises(pl.InputError, match=expected):
        pl.optimize(problem)


def test_a_function_gets_its_id_and_a_folder_that_is_kept_if_it_fails(tmp_path):
    def writer(x):
        evaluation = pl.current_evaluation()
        (evaluation.folder / "input.txt").write_text(str(x[0]))
        assert evaluation.id != 7
        return evaluation.id, -evaluation.id

    result = pl.optimize(line(writer), evaluations=20, out=tmp_path)
    assert result.F[:, 0].tolist() == result.ids.tolist() == [*range(7), *range(8, 20)]
    assert [path.parent.name for path in tmp_path.glob("evaluations/*/input.txt")] == ["7"]


def test_a_pc_without_a_package_or_with_a_broken_simulator_leaves_the_run_to_the_others(lab):
    lab.write("site/fancy_solver.py", "")
    lab.write(
        "work/needy.py",
        "import os, time, fancy_solver, paretolab as pl\n"
        "def solve(x):\n"
        "    assert 'BROKEN' not in os.environ\n"
        "    time.sleep(0.01)\n"
        "    return x[0], 1 - x[0]\n"
        "problem = pl.Problem(solve, bounds=([0], [1]), objectives=2)\n",
    )
    equipped = {"PYTHONPATH": str(lab.folder / "site")}
    server = lab.server("work/needy.py", "--evaluations", 10**6, "--out", "a", env=equipped)
    lacking = lab.client("--name", "lacking")
    lacking.wait_for("'fancy_solver' is not installed")
    server.wait_for("lacking cannot run the problem: The package 'fancy_solver'")
    lab.client("--name", "sound", env=equipped)
    wait_until(lambda: pl.load(lab.folder / "a").evaluations)
    lab.client("--name", "broken", env=equipped | {"BROKEN": "1"})
    server.wait_for("broken fails designs that work elsewhere. It is set aside")
    server.terminate()
    assert re.search(r"by client: sound \d+\n", server.finish(130))
    assert pl.load(lab.folder / "a").failures == 0


LICENSED = """
import os, pathlib, time, paretolab as pl

def licensed(x, y):
    outage = pathlib.Path(os.environ["OUTAGE"])
    if x < 0.1:
        raise ValueError("no mesh")
    if outage.exists() and pl.current_evaluation().id >= 30:
        raise OSError("the licence server is away")
    return {"f": x, "g": 1 - x + y}

variables = {"x": pl.Real(0, 1), "y": pl.Real(0, 1)}
problem = pl.Problem(licensed, variables=variables, objectives=["f", "g"])
"""


@pytest.mark.parametrize("where", ["in process", "in a lab"])
def test_an_outage_pauses_the_run_and_leaves_the_undisturbed_front(lab, where):
    lab.write("licensed.py", LICENSED)
    env, budget = (
        {"OUTAGE": str(lab.write("outage", ""))},
        ("--evaluations", 90, "--no-surrogate", "--population", 12),
    )
    if where == "in a lab":
        run = lab.server("licensed.py", *budget, "--out", "a")
        lab.client(slots=2, env=env), lab.client(env=env)
    else:
        run = lab.start("run", "licensed.py", "--clients", 0, *budget, "--out", "a", env=env)
    run.wait_for("now fail on every PC: OSError: the licence server is away")
    wait_until(lambda: "paused, as every PC fails" in lab.run("status", "a"))
    (lab.folder / "outage").unlink()
    assert "the run goes on" in run.finish()
    lab.run("run", "licensed.py", "--clients", 0, *budget, "--out", "calm", env=env)
    disturbed, calm = (pl.load(lab.folder / name) for name in ("a", "calm"))
    assert (disturbed.rows, disturbed.failures) == (calm.rows, calm.failures)


@pytest.mark.parametrize("scheme", [[], ["--async"], ["--algorithm", "nsde"]])
def test_many_failures_are_told_first_and_can_be_done_again(lab, scheme):
    lab.write("meshing.py", LICENSED.replace("x < 0.1", "x < 0.5 and 'MENDED' not in os.environ"))
    env, budget = {"OUTAGE": "none"}, ("--evaluations", 60, "--no-surrogate", "--population", 12)
    output = lab.run("run", "meshing.py", "--clients", 0, *budget, *scheme, "--out", "a", env=env)
    before = pl.load(lab.folder / "a")
    told = rf"Warning: {before.failures} of 60 .*\n +{before.failures} like: ValueError: no mesh\n"
    assert re.search(rf"{told}.*paretolab resume a --retry-failed\nDone", output)
    lab.run("resume", "a", "--retry-failed", env=env)
    assert pl.load(lab.folder / "a").failures == before.failures
    designs = [row.split(",")[:3] for row in lab.run("export", "a", "--what", "all").splitlines()]

    output = lab.run("resume", "a", "--retry-failed", "--clients", 1, env=env | {"MENDED": "1"})
    after = pl.load(lab.folder / "a")
    assert (after.evaluations, after.failures) == (60, 0) and "evaluations failed" not in output
    assert after.X[:, 0].min() < 0.5 <= before.X[:, 0].min()
    rows = [row.split(",") for row in lab.run("export", "a", "--what", "all").splitlines()]
    assert [row[:3] for row in rows] == [
        row for row in designs if row[0].isdigit() or row[0] == "id"
    ]


def test_an_exhausted_space_with_a_failure_is_not_called_evaluated():
    problem = pl.Problem(
        lambda n: {"f": 1 / n}, variables={"n": pl.Integer(0, 5)}, objectives=["f"]
    )
    assert pl.optimize(problem).ending.endswith("tried, but 1 of the tries failed")
