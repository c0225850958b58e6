"""A run goes on only with a problem that gives its stored results, which evaluating tells."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support.lab import TOKEN, evaluations, wait_until

import paretolab as pl

SMALL = {"population": 8, "surrogate": False}
# Each has a %s for a setting, and what the function adds to x.
SETTINGS = {
    "dictionary": ("P = {'load': {'kN': %s}}", "P['load']['kN']"),
    "list": ("P = [0, %s]", "max(P)"),
    "array": ("import numpy\nP = numpy.full(3, %s)", "P.sum()"),
    "arguments": ("import argparse\nP = argparse.Namespace(load=%s)", "P.load"),
    "dataclass": (
        "import dataclasses\nP = dataclasses.make_dataclass('Load', ['size'])(%s)",
        "P.size",
    ),
    "class": ("class P:\n    load = %s", "P.load"),
    "helper's default": ("def load(size=%s):\n    return size", "load()"),
    "closure": ("load = (lambda size: lambda: size)(%s)", "load()"),
    "cached helper": ("import functools\nload = functools.cache(lambda: %s)", "load()"),
    "by a computed name": ("P1 = %s", "globals()['P' + '1']"),
    "beside a lock": ("import threading\nP = [threading.Lock(), %s]", "P[1]"),
    "beside the design, in a namespace": (
        "import types\nP = types.SimpleNamespace(load=%s, x=0)\nsolve = lambda case: case.load\n"
        "def g(x):\n    P.x = x\n    return solve(P)",
        "g(x)",
    ),
    "beside the design, in a slice": (
        "import numpy\nP = numpy.array([0.0, %s])\ndef g(x):\n    P[:1] = x\n    return P.sum()",
        "g(x)",
    ),
    "beside the design, in a series": (
        "import pandas\nP = pandas.Series(dict(x=0.0, load=%s))\n"
        "def g(x):\n    P.loc['x'] = x\n    return P.sum()",
        "g(x)",
    ),
    "table": ("import pandas\nP = pandas.DataFrame({'load': [%s]})", "P['load'].sum()"),
    "interpolator": (
        "from scipy.interpolate import CubicSpline\nP = CubicSpline([0, 1], [0, %s])",
        "float(P(1))",
    ),
}
BOOKKEEPING = {
    "counter": ("calls = 0", "global calls; calls += 1"),
    "counter among settings": ("P = {'load': 1, 'calls': 0}", "P['calls'] += 1; x *= P['load']"),
    "history": ("seen = []", "seen.append(x)"),
    "cache": ("known = {}", "known[x] = known.get(x, x)"),
    "cached helper": ("import functools\ntwice = functools.cache(lambda x: 2 * x)", "twice(x)"),
    "logger": ("import logging\nlog = logging.getLogger('study')", "log.debug(x)"),
}


def problem_from(code):
    names = {"__name__": "__main__"}
    exec(code, names)
    return pl.Problem(names["f"], variables={"x": pl.Real(0, 1)}, objectives=["a"])


@pytest.mark.parametrize(("setting", "term"), SETTINGS.values(), ids=SETTINGS)
def test_a_changed_setting_is_refused(tmp_path, setting, term):
    def run(value, evaluations):
        problem = problem_from(f"{setting % value}\ndef f(x):\n    return dict(a=x + {term})")
        return pl.optimize(problem, evaluations=evaluations, out=tmp_path, **SMALL)

    before = run(1, 8).to_pandas("all")
    with pytest.raises(pl.InputError, match=r"has changed .* gave a = .*, and now gives"):
        run(2, 16)
    assert pl.load(tmp_path).to_pandas("all").equals(before)
    assert pl.load(tmp_path).ending == "the budget is spent"
    assert run(1, 16).evaluations == 16


@pytest.mark.parametrize(("state", "line"), BOOKKEEPING.values(), ids=BOOKKEEPING)
def test_what_the_function_itself_keeps_marks_nothing(tmp_path, monkeypatch, state, line):
    monkeypatch.chdir(tmp_path)
    log = "print(x, file=open('calls.log', 'a'))"
    code = f"{state}\ndef f(x):\n    {line}\n    {log}\n    return dict(a=x)"
    problem = problem_from(code)
    for budget, each in ((8, problem), (16, problem), (24, problem_from(code))):
        result = pl.optimize(each, evaluations=budget, out="run", **SMALL)
        assert result.evaluations == budget and "on trust" not in result.to_pandas("all")
    reusing = pl.optimize(problem, evaluations=8, reuse="run", **SMALL)
    assert "on trust" not in reusing.to_pandas()


def test_a_file_that_appears_is_found_even_by_a_finished_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "import os\nf = lambda x: dict(a=x + 100 * os.path.exists('load.txt'))"
    pl.optimize(problem_from(code), evaluations=8, out="run", **SMALL)
    (tmp_path / "load.txt").touch()
    for budget in (8, 16):
        with pytest.raises(pl.InputError, match="and now gives 100"):
            pl.optimize(problem_from(code), evaluations=budget, out="run", **SMALL)


def test_arguments_that_swap_their_names_are_found(tmp_path):
    def run(function, evaluations):
        variables = {"w": pl.Real(1, 2), "h": pl.Real(5, 9)}
        problem = pl.Problem(function, variables=variables, objectives=["sag"])
        pl.optimize(problem, evaluations=evaluations, out=tmp_path, **SMALL)

    run(lambda w, h: {"sag": 1000 / (w * h**3)}, 8)
    with pytest.raises(pl.InputError, match="gave sag"):
        run(lambda h, w: {"sag": 1000 / (h * w**3)}, 16)


def test_an_edited_function_marks_its_earlier_results_but_moved_lines_do_not(tmp_path):
    def marks(code, evaluations):
        result = pl.optimize(problem_from(code), evaluations=evaluations, out=tmp_path, **SMALL)
        return "on trust" in result.to_pandas("all")

    assert not marks("f = lambda x: dict(a=x)", 8)
    assert not marks("\n\nf = lambda x: dict(a=x)", 16)
    assert marks("f = lambda x: dict(a=x + 0)", 24)


# Its function reads a file that no digest covers, and counts its calls.
RODS = """
import json, random, paretolab as pl
def weigh(d, alloy):
    print(d, file=open("calls.log", "a"))
    given = json.load(open("given.json"))
    mass = d * given[alloy] + given.get("noise", 0) * random.gauss(0, 1)
    seconds = given.get("seconds", 0) * random.random()
    return {"mass": mass, "sag": (1 if alloy == "steel" else 3) / d, "seconds": seconds}
variables = {"d": pl.Real(1, 2), "alloy": pl.Choice(%s)}
problem = pl.Problem(weigh, variables=variables, objectives=["mass", "sag"], outputs=["seconds"])
"""


@pytest.fixture
def weigh(tmp_path):
    """Runs the rods' file with these data, and returns the result and the function's calls."""

    def run(given, **more):
        alloys = [name for name in given if name not in ("noise", "seconds")]
        (tmp_path / "rods.py").write_text(RODS % alloys)
        (tmp_path / "given.json").write_text(json.dumps(given))
        (tmp_path / "calls.log").write_text("")
        settings = SMALL | {"evaluations": 24, "out": tmp_path / "run"} | more
        result = pl.optimize(tmp_path / "rods.py", **settings)
        return result, len((tmp_path / "calls.log").read_text().split())

    return run


@pytest.mark.parametrize(
    ("given", "calls"),
    [
        ({"steel": 8}, 1),
        ({"steel": 8, "seconds": 1}, 3),
        ({"steel": 8, "titanium": 4, "lead": 99}, 2),  # lead is not on the front
    ],
    ids=str,
)
def test_with_no_change_to_be_seen_the_check_is_small_and_marks_nothing(weigh, given, calls):
    first, _ = weigh(given)
    again, count = weigh(given)
    assert count == calls
    assert again.to_pandas("all").equals(first.to_pandas("all"))


@pytest.mark.parametrize("change", [{"steel": 9}, {"titanium": 5}], ids=str)
def test_a_change_that_no_digest_shows_is_refused_and_not_reused(weigh, tmp_path, change):
    given = {"steel": 8, "titanium": 4}
    weigh(given)
    with pytest.raises(pl.InputError, match="gave mass"):
        weigh(given | change, evaluations=32)
    result, _ = weigh(given | change, reuse=tmp_path / "run", out=tmp_path / "next")
    assert result.to_pandas("all").index.min() == 0


def test_a_shift_that_no_digest_shows_is_told_from_noise(weigh):
    weigh({"steel": 8, "noise": 0.001}, noisy=True)
    with pytest.raises(pl.InputError, match="now gives about"):
        weigh({"steel": 9, "noise": 0.001}, noisy=True)


def test_a_check_in_which_everything_fails_is_refused_with_the_cause(weigh):
    weigh({"steel": 8})
    with pytest.raises(pl.InputError, match=r"now fails.*TypeError"):
        weigh({"steel": None}, evaluations=32)


def test_a_finished_run_needs_no_pc_to_be_resumed_or_served_again(lab):
    lab.write("model.py", SLOW % "0")
    command = ("model.py", "--evaluations", 2, "--no-surrogate", "--out", "a")
    lab.run("run", *command, "--clients", 0)
    assert lab.run("run", *command, "--clients", 0).count(" again") == 1
    assert "stored design" not in lab.run("resume", "a") + lab.server(*command).finish()


def test_a_file_or_a_variable_that_the_function_reads_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "import os\nf = lambda x: dict(a=int(open('k.txt').read()) + int(os.getenv('LOAD', 0)))"

    def run(stiffness):
        (tmp_path / "k.txt").write_text(stiffness)
        return pl.optimize(problem_from(code), evaluations=8, out="run", **SMALL)

    run("1")
    with pytest.raises(pl.InputError, match=r"a = 1, and now gives 2\."):
        run("2")
    monkeypatch.setenv("LOAD", "5")
    with pytest.raises(pl.InputError, match=r"a = 1, and now gives 6\."):
        run("1")


def rods(titanium=4.5, edit=0):
    def weigh(d, alloy):
        calls.append(d)
        return {"mass": d * (titanium if alloy == "titanium" else 7.8) + 0 * edit, "sag": 1 / d}

    calls = []
    alloys = pl.Choice(["steel", "iron", "brass", "bronze", "tin", "titanium", "zinc"])
    variables = {"d": pl.Real(1, 2), "alloy": alloys}
    return pl.Problem(weigh, variables=variables, objectives=["mass", "sag"]), calls


def test_a_change_that_touches_one_choice_alone_is_found(tmp_path):
    settings = {"population": 40, "surrogate": False, "out": tmp_path}
    pl.optimize(rods(titanium=9)[0], evaluations=40, **settings)
    with pytest.raises(pl.InputError, match="gave mass"):
        pl.optimize(rods(titanium=10)[0], evaluations=80, **settings)


@pytest.mark.parametrize("way", [{}, {"epoch": 2, "population": 60}], ids=str)
def test_after_a_harmless_edit_the_run_goes_on_as_it_would_have(tmp_path, way):
    def run(edit, evaluations, out):
        problem, calls = rods(edit=edit)
        given = SMALL | way | {"noisy": False, "evaluations": evaluations, "out": tmp_path / out}
        return pl.optimize(problem, **given), len(calls)

    for out in "ab":
        run(0, 60, out)
    (edited, calls), (untouched, fewer) = run(1, 180, "a"), run(0, 180, "b")
    assert edited.rows == untouched.rows and edited.evaluations == 180
    assert calls == fewer
    assert 6 <= run(1, 180, "a")[1] <= 9


def noisy_problem(seed, shift):
    rng = np.random.default_rng(seed)

    def measure(x):
        return {"a": x + shift + 0.05 * rng.normal(), "b": 1 - x, "seconds": rng.random() + seed}

    variables = {"x": pl.Real(0, 1)}
    return pl.Problem(measure, variables=variables, objectives=["a", "b"], outputs=["seconds"])


@pytest.mark.parametrize("noisy", [True, False])
def test_noise_is_no_change_but_a_shift_beyond_it_is(tmp_path, noisy):
    settings = SMALL | {"noisy": noisy, "out": tmp_path}
    for seed in range(1, 4):
        result = pl.optimize(noisy_problem(seed, 0), evaluations=16 * seed, **settings)
    assert result.evaluations == 48
    with pytest.raises(pl.InputError, match=r"gave a = .*, and now gives about"):
        pl.optimize(noisy_problem(4, 0.6), evaluations=64, **settings)


def test_a_design_that_now_fails_is_a_change(tmp_path):
    code = "def f(x):\n    assert x >= %s, 'too thin'\n    return dict(a=x)"
    pl.optimize(problem_from(code % 0), evaluations=24, out=tmp_path, **SMALL)
    with pytest.raises(pl.InputError, match=r"worked, and now fails .*too thin"):
        pl.optimize(problem_from(code % 0.3), evaluations=32, out=tmp_path, **SMALL)
    assert pl.load(tmp_path).failures == 0


def test_a_setting_that_a_script_reads_from_a_file_counts(lab):
    script = lab.write(
        "study.py",
        "import json, time, paretolab as pl\n"
        "NOW = time.time()\n"
        "CASE = json.load(open('case.json'))\n"
        "problem = pl.Problem(lambda x: CASE['span'] + 0 * NOW, bounds=([1], [2]), objectives=1)\n"
        "pl.optimize(problem, evaluations=4, clients=0, out='run')\n",
    )

    def run(span, status):
        lab.write("case.json", f'{{"span": {span}}}')
        return lab.script(script, status=status)

    run(3, status=0)
    run(3, status=0)
    assert "gave f1 = 3, and now gives 4" in run(4, status=1).splitlines()[-1]


def test_resume_is_refused_if_the_stored_code_now_loads_another_value(lab):
    lab.write(
        "model.py",
        "import os, paretolab as pl\n"
        "LOAD = float(os.environ['LOAD'])\n"
        "problem = pl.Problem(lambda x: x * LOAD, bounds=([1], [2]), objectives=1)\n",
    )
    lab.run("run", "model.py", "--clients", 0, "--evaluations", 4, "--out", "a", env={"LOAD": "1"})
    resume = ("resume", "a", "--evaluations", 8)
    assert "something that it reads has changed" in lab.run(*resume, env={"LOAD": "2"}, status=2)
    assert "Evaluating 1 stored design again" in lab.run(*resume, env={"LOAD": "1"})


def test_a_solver_that_was_replaced_is_noticed(lab):
    def run(factor, evaluations, status):
        solver = lab.write("bin/solve", f'#!/bin/sh\necho "f = $(($1 * {factor}))"\n')
        solver.chmod(0o755)
        path = f"{solver.parent}{os.pathsep}{os.environ['PATH']}"
        options = ("--clients", 0, "--evaluations", evaluations, "--no-surrogate", "--out", "a")
        return lab.run("run", "study/p.toml", *options, env={"PATH": path}, status=status)

    variable = 'variables.x = { type = "integer", lower = 1, upper = 99 }'
    lab.write("study/p.toml", f'command = ["solve", "{{x}}"]\nobjectives = ["f"]\n{variable}')
    run(2, 8, status=0)
    assert "bin/solve. Design" in run(3, 12, status=2)


SLOW = """
import time, paretolab as pl
def f(x):
    time.sleep(0.2)
    return {"a": x + %s, "b": 1 - x}
problem = pl.Problem(f, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"])
"""


def test_a_client_that_still_has_the_old_code_is_checked_with_the_new(lab):
    command = ("model.py", "--evaluations", 60, "--population", 12, "--no-surrogate", "--out", "a")
    lab.write("model.py", SLOW % "0")
    client, server = lab.client(slots=3, once=False), lab.server(*command)
    wait_until(lambda: evaluations(lab.folder / "a") >= 12)
    server.kill()
    server.wait()
    stored = evaluations(lab.folder / "a")
    lab.write("model.py", SLOW % "5")
    assert "began: model.py. Design" in lab.server(*command).finish(2)
    assert evaluations(lab.folder / "a") == stored
    lab.write("model.py", SLOW % "0.0")
    output = lab.server(*command).finish()
    assert "Checking took 6 evaluations, besides the budget" in output
    rows = json.loads(lab.run("export", "a", "--what", "all", "--format", "json"))
    assert [row["a"] for row in rows] == [row["x"] for row in rows] and len(rows) == 60
    assert sum(row["on trust"] == "this run before a change" for row in rows) >= stored
    assert client.poll() is None


# The first evaluations wait, so that the server can be killed before it has stored any.
SCRIPT = """
import dataclasses, os, sys, time, paretolab as pl
@dataclasses.dataclass
class Load:
    size: float
    kinds: set
LOAD, HERE = Load(float(sys.argv[1]), {"wind", "snow", "ice", "crowd"}), %r
def f(x):
    print(x, file=open(HERE + "/calls.log", "a"))
    while not os.path.exists(HERE + "/go"):
        time.sleep(0.05)
    return {"a": LOAD.size, "b": x}
problem = pl.Problem(f, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"])
pl.optimize(problem, evaluations=1, out="a", bind=sys.argv[2], token=sys.argv[3], announce=False)
"""


@pytest.mark.parametrize(("load", "calls"), [(1, 1), (2, 2)], ids=["the same", "another"])
def test_a_script_that_had_stored_nothing_takes_only_its_own_functions_results(lab, load, calls):
    script = lab.write("study.py", SCRIPT % str(lab.folder))
    log = lab.write("calls.log", "")
    lab.client(once=False)

    def serve(load):
        command = [sys.executable, script, str(load), lab.address, TOKEN]
        return subprocess.Popen(command, cwd=lab.folder)

    with serve(1) as server:
        try:
            wait_until(log.read_text)
        finally:
            server.kill()
    lab.write("go", "")
    with serve(load) as server:
        assert server.wait() == 0
    assert pl.load(lab.folder / "a").rows[0]["a"] == load
    assert len(log.read_text().split()) == calls
