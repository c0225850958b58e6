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
    assert 'if __name__ == "__main__"' in problem._warnings[0]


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
