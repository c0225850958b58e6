"""pymoo's problems, accepted as they are."""

import subprocess
import sys
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.parallelization import StarmapParallelization
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem

import paretolab as pl
from paretolab.sources.resolve import open_source

SMALL = {"evaluations": 200, "population": 20, "surrogate": False}
TRUSS = """
from pymoo.core.problem import ElementwiseProblem
import paretolab as pl

POWER = 2

class Base(ElementwiseProblem):
    def bend(self, x):
        return (x[0] - self.load) ** POWER + x[1]

class Truss(Base):
    def __init__(self, load):
        super().__init__(n_var=2, n_obj=2, xl=0, xu=3)
        self.load, self.calls = load, 0

    def _evaluate(self, x, out, *args, **kwargs):
        self.calls += 1
        out["F"] = [x[0], self.bend(x)]

problem = Truss(load=2)
"""


class Mixed(ElementwiseProblem):
    def __init__(self, **more):
        kinds = {
            "h1": variable.Real(bounds=(0, 5)),
            "n": variable.Integer(bounds=(1, 4)),
            "on": variable.Binary(),
            "kind": variable.Choice(options=["a", "bb"]),
        }
        super().__init__(vars=kinds, n_obj=2, n_ieq_constr=1, n_eq_constr=1, **more)

    def _evaluate(self, x, out):
        assert [type(value) for value in x.values()] == [float, int, bool, str]
        out["F"] = [x["h1"] + x["on"], len(x["kind"]) - x["h1"]]
        out["G"], out["H"] = 1 - x["h1"], x["n"] - 3


@pytest.mark.parametrize("name", ["zdt1", "welded_beam", "bnh", "sphere"])
def test_results_are_those_that_pymoo_computes(name):
    original = get_problem(name)
    result = pl.optimize(original, **SMALL)
    F, G = original.evaluate(result.X, return_values_of=["F", "G"])
    assert len(F) and not result.failures
    np.testing.assert_allclose(result.F, F)
    np.testing.assert_allclose(result.G, G)


def test_a_problem_inside_one_of_pymoos_wrappers():
    result = pl.optimize(ConstraintsAsPenalty(get_problem("g1"), penalty=10.0), **SMALL)
    F, G = get_problem("g1").evaluate(result.X)
    np.testing.assert_allclose(result.F[:, 0], F[:, 0] + 10 * G.clip(0).sum(axis=1))


def test_mixed_variables_with_both_kinds_of_constraint():
    result = pl.optimize(Mixed(), **SMALL)
    assert list(result.rows[0]) == ["h1", "n", "on", "kind", "f1", "f2", "g1", "h_1"]
    assert not result.failures
    assert all(row["n"] == 3 and row["h1"] >= 1 for row in result.rows)


def test_mixed_variables_in_a_vectorised_problem():
    class Many(Problem):
        def _evaluate(self, X, out):
            out["F"] = np.array([[x["n"], len(x["kind"]) - x["n"]] for x in X])

    kinds = {"n": variable.Integer(bounds=(1, 2)), "kind": variable.Choice(options=["a", "bb"])}
    assert pl.optimize(Many(vars=kinds, n_obj=2)).X.tolist() == [[1, "a"], [2, "a"]]


@pytest.mark.parametrize(("vtype", "sums"), [(int, range(7)), (bool, range(4))])
def test_vtype_gives_the_function_an_array_of_that_type(vtype, sums):
    class Counting(Problem):
        def _evaluate(self, X, out):
            assert X.dtype == vtype
            out["F"] = [X.sum(axis=1), -X.sum(axis=1)]

    result = pl.optimize(Counting(n_var=3, n_obj=2, xl=0, xu=2, vtype=vtype))
    assert result.F[:, 0].tolist() == list(sums)


def test_a_pool_of_workers_is_left_behind():
    with ThreadPool(1) as pool:
        original = Mixed(elementwise_runner=StarmapParallelization(pool.starmap))
    assert not pl.optimize(original, **SMALL).failures
    assert isinstance(original.elementwise_runner, StarmapParallelization)


def test_mistakes_are_named(lab):
    class Narrow(Problem):
        def _evaluate(self, X, out):
            out["F"] = X[:, 0]

    with pytest.raises(pl.InputError, match="needs n_var and the bounds"):
        pl.optimize(Narrow(n_var=2))
    with pytest.raises(pl.InputError, match="F can not be set, expected shape"):
        pl.optimize(Narrow(n_var=2, n_obj=2, xl=0, xu=1))
    with pytest.raises(pl.InputError, match=r"Add: problem = Truss\(\.\.\.\)"):
        pl.optimize(lab.write("truss.py", TRUSS.replace("problem = Truss(load=2)", "")))


def fingerprint(problem):
    with open_source(problem) as source:
        return source.fingerprint()


def defined_by(code):
    names = {"__name__": "a_notebook"}
    exec(code, names)
    return names["problem"]


@pytest.mark.parametrize(
    "change",
    [("[x[0], s", "[x[1], s"), ("+ x[1]", "- x[1]"), ("POWER = 2", "POWER = 4"), ("d=2", "d=1")],
)
def test_a_change_in_the_code_or_its_settings_is_noticed(change):
    assert fingerprint(defined_by(TRUSS.replace(*change))) != fingerprint(defined_by(TRUSS))


def test_moved_lines_are_no_change():
    assert fingerprint(defined_by(f"\n\n{TRUSS}")) == fingerprint(defined_by(TRUSS))


def test_an_object_that_a_plain_function_uses_counts():
    code = TRUSS + (
        "truss = problem\n"
        "problem = pl.Problem(lambda x: truss.bend(x), bounds=([0, 0], [1, 1]), objectives=1)"
    )
    assert fingerprint(defined_by(code)) == fingerprint(defined_by(code))
    assert fingerprint(defined_by(code)) != fingerprint(
        defined_by(code.replace("+ x[1]", "- x[1]"))
    )


def test_a_change_in_a_functional_problem_is_noticed():
    one, other = (FunctionalProblem(1, [f], xl=0, xu=1) for f in (lambda x: x[0], lambda x: -x[0]))
    assert fingerprint(one) != fingerprint(other)


def test_a_subclass_travels_from_a_script_and_from_a_problem_file(lab):
    call = f"pl.optimize(problem, clients=1, out='script', **{SMALL})"
    script = lab.write("truss.py", TRUSS + call)
    lab.script(script)
    lab.run(
        "run",
        script,
        "--evaluations",
        200,
        "--no-surrogate",
        "--population",
        20,
        "--clients",
        1,
        "--out",
        "file",
    )
    expected = pl.optimize(defined_by(TRUSS), **SMALL).rows
    assert pl.load(lab.folder / "script").rows == pl.load(lab.folder / "file").rows == expected


def test_pymoo_is_not_imported_for_other_problems():
    code = "import sys, paretolab as pl; pl.optimize('zdt1', evaluations=1); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-Pc", code], text=True).split()
    assert "paretolab.api.optimize" in modules and "pymoo" not in modules
