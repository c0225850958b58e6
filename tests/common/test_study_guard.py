"""Loading a user's script does not run the study that the script ends with."""

import pytest

import paretolab as pl
from paretolab.sources.resolve import open_source

SCRIPT = """
import numpy as np, paretolab as pl
def simulate(x):
    with open(CALLS, "a") as calls:
        calls.write(".")
    return float(np.sum((np.asarray(x) - 0.5) ** 2))
"""
PROBLEM = "problem = pl.Problem(simulate, bounds=([0], [1]), objectives=1)\n"
PYMOO = """
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
class Bowl(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=1, n_obj=1, xl=0, xu=1)
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = simulate(x)
"""
SCIPY = "from scipy.optimize import differential_evolution, minimize\n"
STUDIES = {
    "pymoo": PYMOO + "bowl = Bowl()\nbest = minimize(bowl, GA(), ('n_gen', 3))\nprint(best.X)",
    "pymoo, unnamed": PYMOO + "minimize(Bowl(), GA(), ('n_gen', 3))",
    "pymoo, in main()": PYMOO + "def main():\n    minimize(Bowl(), GA(), ('n_gen', 3))\nmain()",
    "scipy": PROBLEM + SCIPY + "best = differential_evolution(simulate, [(0, 1)])\nprint(best.x)",
    "scipy, first": SCIPY
    + "best = minimize(lambda x: simulate(x), [0])\nprint(best.x)\n"
    + PROBLEM,
    "threads": PROBLEM
    + "from concurrent.futures import ThreadPoolExecutor\n"
    + "values = list(ThreadPoolExecutor(2).map(simulate, [[0], [1]] * 20))",
    "paretolab": PROBLEM + "print(pl.optimize(problem, evaluations=50).F)",
}


@pytest.fixture
def load(tmp_path):
    def load(rest):
        calls = tmp_path / "calls"
        calls.touch()
        (tmp_path / "study.py").write_text(f"CALLS = {str(calls)!r}\n{SCRIPT}{rest}")
        with open_source(tmp_path / "study.py") as source:
            return source.problem, len(calls.read_text())

    return load


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_an_optimisers_study_makes_no_call(load, study):
    problem, calls = load(study)
    assert calls == 0
    assert problem.evaluate([[0]])[0].tolist() == [[0.25]]


def test_a_loop_by_hand_is_stopped_after_a_few_calls_and_told_how_to_be_guarded(load):
    problem, calls = load(PROBLEM + "best = min(simulate([x / 100]) for x in range(100))\n")
    assert calls == 3
    assert 'if __name__ == "__main__"' in problem.loading_warnings[0]


def test_a_few_calls_that_set_the_problem_up_are_made(load):
    problem, calls = load(
        "SCALE = max(simulate([x]) for x in (0, 0.1, 0.2, 0.3, 0.4))\n"
        + PROBLEM.replace("simulate", "lambda x: simulate(x) / SCALE")
    )
    assert (calls, problem.evaluate([[0]])[0].tolist()) == (5, [[1]])


def test_a_study_on_which_the_problem_depends_is_refused_and_never_half_done(load, tmp_path):
    with pytest.raises(pl.InputError, match=r"study\.py, line 8 .* 20 times.*__main__"):
        load(
            "TOP = max(simulate([x / 500]) for x in range(500))\n" + PROBLEM.replace("[1]", "[TOP]")
        )
    assert len((tmp_path / "calls").read_text()) == 20


def test_a_calibration_that_is_handed_to_a_module_is_made(load, tmp_path):
    (tmp_path / "rig.py").write_text(
        "GAIN = 1\ndef set_gain(gain):\n    global GAIN\n    GAIN = gain"
    )
    problem, _ = load(
        "import rig\nfrom scipy.optimize import brentq\n"
        "rig.set_gain(brentq(lambda gain: gain * simulate([0]) - 2, 0, 100))\n"
        + PROBLEM.replace("simulate", "lambda x, rig=rig: rig.GAIN * simulate(x)")
    )
    assert problem.evaluate([[0]])[0].tolist() == [[pytest.approx(2)]]


def test_the_problem_is_the_one_of_that_name_and_not_one_that_was_tried_before_it(load):
    coarse = PROBLEM.replace("problem", "coarse").replace("simulate", "sum")
    problem, _ = load(f"{coarse}pl.optimize(coarse, evaluations=9)\n{PROBLEM}")
    assert problem.evaluate([[0]])[0].tolist() == [[0.25]]


def test_a_study_in_an_imported_module_is_stopped_and_named(load, tmp_path):
    old = "def cost(x):\n    return x[0] ** 2\ndifferential_evolution(cost, [(0, 1)])"
    (tmp_path / "old.py").write_text(SCIPY + old)
    with pytest.raises(pl.InputError, match=r"old\.py, line 4 runs an optimiser.*__main__"):
        load("from old import cost\n" + PROBLEM.replace("simulate", "lambda x: cost(x)"))


# Each sets the gain to 3 by a search, and in a way that is easy to overlook.
RIG = """
import json, os, pathlib, types, numpy as np, paretolab as pl
from scipy.optimize import brentq, least_squares
"""
FIT = "brentq(lambda g: g * f(0.0)['a'] / gain() - 3, 0.1, 10)"
CALIBRATIONS = {
    "alias": ("S = {'n': {'g': 1}}\nn = S['n']", "S['n']['g']", f"n['g'] = {FIT}"),
    "view of an array": ("P = np.ones(3)\ntail = P[1:]", "P[2]", f"tail[1] = {FIT}"),
    "in place": ("P = np.ones(1)\nQ = P", "P[0]", f"Q *= {FIT}"),
    "later alias": ("S = {'g': 1}", "S['g']", f"g = {FIT}\nt = S\nt['g'] = g"),
    "loop": ("S = [{'g': 1}]", "S[0]['g']", f"g = {FIT}\nfor s in S:\n    s.update(g=g)"),
    "argument": ("S = {'g': 1}\ndef put(d, g): d['g'] = g", "S['g']", f"put(S, {FIT})"),
    "getter": ("S = {'g': 1}\ndef get(): return S", "S['g']", f"get()['g'] = {FIT}"),
    "setter": ("G = 1\ndef put(g):\n    global G\n    G = g", "G", f"put({FIT})"),
    "bound method": ("S = {'g': 1}\nput = S.update", "S['g']", f"put(g={FIT})"),
    "setattr": ("S = types.SimpleNamespace(g=1)", "S.g", f"setattr(S, 'g', {FIT})"),
    "copyto": ("P = np.ones(1)", "P[0]", f"np.copyto(P, {FIT})"),
    "method": (
        "class M:\n    g = 1\n    def tune(self, g): self.g = g\nm = M()",
        "m.g",
        f"m.tune({FIT})",
    ),
    "class": ("class M:\n    g = 1", "M.g", f"M.g = {FIT}"),
    "closure": (
        "def pair(g=1):\n    def put(new):\n        nonlocal g\n        g = new\n"
        "    return put, lambda: g\nput, get = pair()",
        "get()",
        f"put({FIT})",
    ),
    "by way of a list": ("S = {'g': 1}\nlog = []", "S['g']", f"log.append({FIT})\nS['g'] = log[0]"),
    "environment": ("", "float(os.environ.get('G', 1))", f"os.environ['G'] = str({FIT})"),
    "globals": ("G = 1", "G", f"globals()['G'] = {FIT}"),
    "file": (
        "np.savetxt('gain.txt', [1])",
        "float(np.loadtxt('gain.txt'))",
        f"np.savetxt('gain.txt', [{FIT}])",
    ),
    "left behind by the misfit": (
        "S = {'g': 1}\ndef misfit(g):\n    S['g'] = g\n    return f(0.0)['a'] - 3",
        "S['g']",
        "brentq(misfit, 0.1, 10)",
    ),
    "passed on by the library": (
        "S = {'g': 1}\ndef misfit(g, s):\n    s['g'] = g\n    return f(0.0)['a'] - 3",
        "S['g']",
        "brentq(misfit, 0.1, 10, args=(S,))",
    ),
    "in a function": (
        f"S = {{'g': 1}}\ndef calibrate():\n    s = S\n    s['g'] = {FIT}",
        "S['g']",
        "calibrate()",
    ),
}
DECLARATION = "problem = pl.Problem(f, variables={'x': pl.Real(0, 1)}, objectives=['a'])"


@pytest.mark.parametrize("is_declared_first", [False, True])
@pytest.mark.parametrize(("state", "gain", "step"), CALIBRATIONS.values(), ids=CALIBRATIONS)
def test_a_calibration_is_made(tmp_path, monkeypatch, state, gain, step, is_declared_first):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("G", "1")
    function = f"def gain(): return {gain}\ndef f(x): return {{'a': gain() * (x + 1)}}"
    steps = [DECLARATION, step] if is_declared_first else [step, DECLARATION]
    (tmp_path / "rig.py").write_text("\n".join([RIG, state, function, *steps]))
    with open_source(tmp_path / "rig.py") as source:
        assert source.problem.evaluate([[1]])[0].item() == pytest.approx(6)


SETTINGS = "LOADS = {'tip': [1.0]}\nBOX = [(0, 1)]\n"
LOADED = "def loaded(x): return LOADS['tip'][0] * simulate(x)\n"
HARMLESS = {
    "reads the settings": """
best = differential_evolution(loaded, BOX)
for name, load in LOADS.items():
    print(name, load, best.x.round(2), BOX)
""",
    "keeps a history": """
seen = []
def logged(x):
    seen.append(loaded(x))
    return seen[-1]
minimize(logged, [0])
seen.sort()
np.savetxt("history.txt", seen)
""",
    "in a function": """
def main():
    out = {"loads": LOADS}
    out["best"] = minimize(loaded, [0]).x.tolist()
    return out
report = main()
report.clear()
""",
    "makes a table": """
import pandas as pd
table = pd.DataFrame([minimize(loaded, [0]).x], columns=list(LOADS))
table.loc[0, "load"] = LOADS["tip"][0]
""",
    "draws with a module's function": """
import drawing
drawing.draw(minimize(loaded, [0]).x, LOADS)
""",
}


@pytest.mark.parametrize("is_declared_first", [False, True])
@pytest.mark.parametrize("study", HARMLESS.values(), ids=HARMLESS)
def test_a_study_that_only_reads_the_problem_is_left_out(load, tmp_path, study, is_declared_first):
    (tmp_path / "drawing.py").write_text(
        "def draw(x, loads):\n    lines = [str(x)]\n    lines.extend(loads)\n    print(lines)"
    )
    declaration = PROBLEM.replace("simulate", "loaded")
    steps = [declaration, study] if is_declared_first else [study, declaration]
    problem, calls = load(SCIPY + SETTINGS + LOADED + "\n".join(steps))
    assert (calls, problem.evaluate([[0]])[0].item()) == (0, 0.25)


def test_what_changes_the_problem_after_a_study_is_run(load):
    study = "print(minimize(loaded, [0]).x)\nLOADS['tip'][0] = 4"
    problem, calls = load(SCIPY + SETTINGS + LOADED + PROBLEM.replace("simulate", "loaded") + study)
    assert (calls, problem.evaluate([[0]])[0].item()) == (0, 1)


@pytest.mark.parametrize(
    "study",
    [
        "pl.optimize(problem)\nLOADS['tip'][0] = 4\npl.optimize(problem)",
        "fit = pl.optimize(pl.get_problem('zdt1'))\nLOADS['tip'][0] = fit.F[0, 0]",
    ],
)
def test_a_problem_that_changes_with_a_run_of_paretolab_is_refused(load, study):
    with pytest.raises(pl.InputError, match=r"study\.py, line \d+ .*__main__"):
        load(SETTINGS + LOADED + PROBLEM.replace("simulate", "loaded") + study)


def test_a_problem_that_a_function_makes_to_calibrate_another_is_not_taken_for_it(load):
    make = "pl.Problem(%s, bounds=([0], [1]), objectives=1)"
    runs = "".join(f"    pl.optimize({make % name})\n" for name in ("sum", "simulate"))
    with pytest.raises(pl.InputError, match="__main__"):
        load(f"def main():\n{runs}main()")
