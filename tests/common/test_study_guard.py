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
