"""A run goes on only with a problem that gives its stored results, which evaluating tells."""

import json
import os

import numpy as np
import pytest
from support.lab import evaluations, wait_until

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
def test_what_the_function_itself_keeps_costs_no_check(tmp_path, monkeypatch, state, line):
    monkeypatch.chdir(tmp_path)
    log = "print(x, file=open('calls.log', 'a'))"
    code = f"{state}\ndef f(x):\n    {line}\n    {log}\n    return dict(a=x)"
    problem = problem_from(code)
    for budget, each in ((8, problem), (16, problem), (24, problem_from(code))):
        result = pl.optimize(each, evaluations=budget, noisy=True, out="run", **SMALL)
        assert result.evaluations == budget == len((tmp_path / "calls.log").read_text().split())


def test_a_file_or_a_variable_that_the_function_reads_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "import os\nf = lambda x: dict(a=int(open('k.txt').read()) + int(os.getenv('LOAD', 0)))"

    def run(stiffness):
        (tmp_path / "k.txt").write_text(stiffness)
        return pl.optimize(problem_from(code), evaluations=8, out="run", **SMALL)

    run("1")
    with pytest.raises(pl.InputError, match=r"the file k\.txt\. .* a = 1, and now gives 2\."):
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
    assert 6 <= calls - fewer <= 9
    assert run(1, 180, "a")[1] == 0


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


def test_a_setting_that_a_script_reads_from_a_file_is_named(lab):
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
    assert "value CASE" in run(4, status=1).splitlines()[-1]


def test_resume_is_refused_if_the_stored_code_now_loads_another_value(lab):
    lab.write(
        "model.py",
        "import os, paretolab as pl\n"
        "LOAD = float(os.environ['LOAD'])\n"
        "problem = pl.Problem(lambda x: x * LOAD, bounds=([1], [2]), objectives=1)\n",
    )
    lab.run("run", "model.py", "--clients", 0, "--evaluations", 4, "--out", "a", env={"LOAD": "1"})
    resume = ("resume", "a", "--evaluations", 8)
    assert "value LOAD. Design" in lab.run(*resume, env={"LOAD": "2"}, status=2)
    assert "again" not in lab.run(*resume, env={"LOAD": "1"})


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
