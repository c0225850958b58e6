"""A run is continued only for the same problem, and what differs is named."""

import subprocess
import sys

import pytest

import paretolab as pl

# Each has a %s for a setting, what the function adds to x, and the name that a change gets.
SETTINGS = {
    "dictionary": ("P = {'load': {'kN': %s}}", "P['load']['kN']", r"P\['load'\]\['kN'\]"),
    "whole dictionary": ("P = {'a': %s}", "sum(P.values())", "P"),
    "list": ("P = [0, %s]", "max(P)", "P"),
    "array": ("import numpy\nP = numpy.full(3, %s)", "P.sum()", "P"),
    "arguments": ("import argparse\nP = argparse.Namespace(load=%s)", "P.load", r"P\.load"),
    "dataclass": (
        "import dataclasses\nP = dataclasses.make_dataclass('Load', ['size'])(%s)",
        "P.size",
        r"P\.size",
    ),
    "class": ("class P:\n    load = %s", "P.load", r"P\.load"),
    "helper's default": ("def load(size=%s):\n    return size", "load()", "size"),
    "closure": ("load = (lambda size: lambda: size)(%s)", "load()", "size"),
    "setter": (
        "class M:\n    def set(self, load): self.load = load\n"
        "    def __init__(self): self.set(%s)\n    def run(self): return self.load\nP = M()",
        "P.run()",
        r"P\.load",
    ),
    "beside the design, in a namespace": (
        "import types\nP = types.SimpleNamespace(load=%s, x=0)\nsolve = lambda case: case.load\n"
        "def g(x):\n    P.x = x\n    return solve(P)",
        "g(x)",
        r"P\.load",
    ),
    "beside the design, in an array": (
        "import numpy\nP = numpy.array([0.0, %s])\ndef g(x):\n    P[0] = x\n    return P.sum()",
        "g(x)",
        "P",
    ),
    "beside the design, in a series": (
        "import pandas\nP = pandas.Series(dict(x=0.0, load=%s))\n"
        "def g(x):\n    P.loc['x'] = x\n    return P.sum()",
        "g(x)",
        "P",
    ),
    "table": ("import pandas\nP = pandas.DataFrame({'load': [%s]})", "P['load'].sum()", "P"),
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


@pytest.mark.parametrize(("setting", "term", "name"), SETTINGS.values(), ids=SETTINGS)
@pytest.mark.slow
@pytest.mark.long
def test_a_changed_setting_is_named(tmp_path, setting, term, name):
    def run(value, evaluations):
        problem = problem_from(f"{setting % value}\ndef f(x):\n    return dict(a=x + {term})")
        return pl.optimize(
            problem, evaluations=evaluations, population=4, surrogate=False, out=tmp_path
        )

    run(1, 4)
    with pytest.raises(pl.InputError, match=f"the function's value {name}"):
        run(2, 8)
    assert run(1, 8).evaluations == 8


@pytest.mark.parametrize(("state", "line"), BOOKKEEPING.values(), ids=BOOKKEEPING)
@pytest.mark.slow
@pytest.mark.long
def test_what_the_function_itself_keeps_is_no_change(tmp_path, state, line):
    problem = problem_from(f"{state}\ndef f(x):\n    {line}\n    return dict(a=x)")
    for budget in (4, 8):
        result = pl.optimize(
            problem, evaluations=budget, population=4, surrogate=False, out=tmp_path
        )
        assert result.evaluations == budget


def test_a_setting_that_a_script_reads_from_a_file_is_named(lab):
    script = lab.write(
        "study.py",
        "import json, time, paretolab as pl\n"
        "NOW = time.time()\n"
        "CASE = json.load(open('case.json'))\n"
        "problem = pl.Problem(lambda x: CASE['span'] + 0 * NOW, bounds=([1], [2]), objectives=1)\n"
        "pl.optimize(problem, evaluations=4, clients=0, out='run')\n",
    )

    def run(span):
        lab.write("case.json", f'{{"span": {span}}}')
        command = [sys.executable, script]
        return subprocess.run(command, cwd=lab.folder, capture_output=True, text=True, check=False)

    assert run(3).returncode == run(3).returncode == 0
    assert "CASE['span']" in run(4).stderr.splitlines()[-1]


def test_a_problem_files_setting_from_the_environment_is_named_but_not_its_time_stamp(lab):
    lab.write(
        "model.py",
        "import os, time, paretolab as pl\n"
        "LOAD, STAMP, PROCESS = float(os.environ['LOAD']), time.ctime(), os.getpid()\n"
        "def f(x):\n"
        "    print(STAMP, PROCESS)\n"
        "    return x * LOAD\n"
        "problem = pl.Problem(f, bounds=([1], [2]), objectives=1)\n",
    )
    command = ("run", "model.py", "--clients", 0, "--evaluations", 4, "--out", "run")
    for _ in range(2):
        lab.run(*command, env={"LOAD": "1"})
    refusal = lab.refused(*command, env={"LOAD": "2"})
    assert "value LOAD" in refusal and "STAMP" not in refusal and "PROCESS" not in refusal
    assert "value LOAD" in lab.run("resume", "run", env={"LOAD": "2"})


def test_a_file_or_variable_that_the_function_names_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    code = "import os\nf = lambda x: dict(a=int(open('k.txt').read()) + int(os.getenv('LOAD')))"
    for value in "12":
        monkeypatch.setenv("LOAD", value)
        (tmp_path / "k.txt").write_text(value)
        assert "input" not in caplog.text
        pl.optimize(problem_from(code), evaluations=4, out="run")
    assert "input LOAD" in caplog.text and "input k.txt" in caplog.text
