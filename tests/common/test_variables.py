"""Mixed variables, signs, constraints and repeated designs, with every algorithm."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.designs import scored

import paretolab as pl
from paretolab.common.algorithms import ALGORITHMS
from paretolab.common.pareto import dominance
from paretolab.common.pareto.archive import Archive

STEEL, OAK = {"density": 7.8}, {"density": 0.7}


@pytest.mark.parametrize(
    "way",
    [*({"algorithm": name, "surrogate": False} for name in ALGORITHMS), {"batch": 980}],
    ids=str,
)
@pytest.mark.untraced
def test_the_function_gets_the_declared_kinds_and_no_design_twice(way):
    calls = []

    def shelf(gap, ribs, material, fixed):
        calls.append((gap, ribs, material, fixed))
        return {"mass": material["density"] * (1 + ribs), "life": ribs - abs(np.log10(gap) + 3)}

    variables = {
        "gap": pl.Real(1e-6, 1, log=True),
        "ribs": pl.Integer(0, 4),
        "material": pl.Choice([STEEL, OAK]),
        "fixed": pl.Real(2.5, 2.5),
    }
    problem = pl.Problem(shelf, variables=variables, objectives={"mass": "min", "life": "max"})
    result = pl.optimize(problem, population=40, evaluations=2000, **way)

    assert result.failures == 0
    for gap, ribs, material, fixed in calls:
        assert type(ribs) is int and 0 <= ribs <= 4
        assert material is STEEL or material is OAK
        assert 1e-6 <= gap <= 1 and fixed == 2.5
    assert len(set(map(repr, calls))) == len(calls)
    assert 8 < sum(gap < 1e-3 for gap, *_ in calls[:40]) < 32
    assert result.rows[0]["material"] is OAK
    assert type(result.rows[0]["ribs"]) is int
    assert result.F[:, 1].max() == pytest.approx(4, abs=0.2)
    assert np.array_equal(problem.evaluate(result.X)[0], result.F)


@pytest.mark.parametrize("levels", [3, 17])
@pytest.mark.parametrize("scheme", [{}, {"algorithm": "mnsde"}, {"asynchronous": True}])
def test_a_small_space_is_exhausted_once_and_ends_the_run(levels, scheme):
    calls = []

    def grid(a, b):
        calls.append((a, b))
        return {"f": a + b, "g": b - a}

    variables = dict.fromkeys("ab", pl.Integer(1, levels))
    result = pl.optimize(pl.Problem(grid, variables=variables, objectives=["f", "g"]), **scheme)
    assert sorted(calls) == list(itertools.product(range(1, levels + 1), repeat=2))
    assert result.ending == "every possible design has been evaluated"
    assert result.X.tolist() == [[a, 1] for a in range(1, levels + 1)]


def test_a_noisy_problem_is_evaluated_again():
    calls = []
    problem = pl.Problem(
        lambda n: calls.append(n) or {"f": n}, variables={"n": pl.Integer(0, 3)}, objectives=["f"]
    )
    assert (
        pl.optimize(problem, noisy=True, evaluations=300, surrogate=False).evaluations
        == len(calls)
        == 300
    )


@pytest.mark.parametrize("objectives", [1, 3, 10])
@pytest.mark.parametrize("algorithm", ["auto", "mode", "dnesa"])
@pytest.mark.untraced
def test_one_to_ten_objectives(objectives, algorithm):
    corners = np.eye(10)[:objectives]
    problem = pl.Problem(
        lambda X: np.square(X[:, None] - corners).sum(axis=2),
        bounds=([-2] * 10, [3] * 10),
        objectives=objectives,
        vectorized=True,
    )
    first, later = (
        pl.optimize(problem, algorithm=algorithm, evaluations=budget, archive=30, surrogate=False)
        for budget in (100, 2000)
    )
    assert later.F.shape == (1 if objectives == 1 else 30, objectives)
    assert later.F.sum(axis=1).min() < first.F.sum(axis=1).min()


def test_an_equality_holds_within_its_tolerance():
    problem = pl.Problem(
        lambda x: (x, [x.sum() - 1]),
        bounds=([0, 0], [1, 1]),
        objectives=2,
        equalities=1,
        tolerance=0.01,
    )
    result = pl.optimize(problem, evaluations=2000, surrogate=False)
    assert len(result.F) > 20
    assert -0.01 <= result.G.min() < -0.005


def test_with_nothing_feasible_the_least_violating_designs_are_marked(lab):
    lab.write(
        "hopeless.py",
        "import paretolab as pl\n"
        "problem = pl.Problem(lambda x: ([x[0], -x[0]], [1 + x[0]]), bounds=([0], [1]),\n"
        "                     objectives=2, constraints=1)\n",
    )
    output = lab.run(
        "run", "hopeless.py", "--clients", 0, "--evaluations", 500, "--no-surrogate", "--out", "a"
    )
    assert "No feasible design was found" in output
    assert (lab.folder / "a/front.csv").read_text() == "x1,f1,f2,g1\n"
    header, best, *_ = (lab.folder / "a/least_violating.csv").read_text().splitlines()
    assert header.endswith("feasible,violation") and ",False," in best
    result = pl.load(lab.folder / "a")
    assert len(result.F) == 0
    assert result.least_violating.G[0, 0] == pytest.approx(1, abs=0.01)


ROWS = st.lists(st.tuples(*[st.integers(0, 3)] * 3, st.integers(-2, 2)), min_size=1, max_size=25)


def population_of(rows):
    values = np.array(rows, dtype=float)
    spec = pl.Problem(sum, bounds=([0], [1]), objectives=3, constraints=1).spec
    return scored(spec, values[:, :1], values[:, :3], values[:, 3:])


def beats(a, b):
    if a[3] > 0 or b[3] > 0:
        return max(a[3], 0) < max(b[3], 0)
    return a[:3] != b[:3] and all(x <= y for x, y in zip(a[:3], b[:3], strict=True))


@given(ROWS)
def test_ranks_follow_debs_rules(rows):
    rank = dominance.ranks(population_of(rows))
    for (i, a), (j, b) in itertools.product(enumerate(rows), repeat=2):
        assert not beats(a, b) or rank[i] < rank[j]
    unbeaten = [not any(beats(other, row) for other in rows) for row in rows]
    assert (rank == rank.min()).tolist() == unbeaten


@given(ROWS)
def test_the_archive_keeps_each_feasible_unbeaten_point_once(rows):
    everyone = population_of(rows)
    archive = Archive(100, everyone[:0], everyone[:0])
    for start in range(0, len(rows), 4):
        archive.offer(everyone[start : start + 4])
        archive.settle()
    best = {row[:3] for row in rows if row[3] <= 0 and not any(beats(o, row) for o in rows)}
    assert sorted(map(tuple, archive.front().F.tolist())) == sorted(best)


def test_each_element_of_an_array_may_have_bounds_of_its_own():
    def f(shape, teeth):
        return {"f": shape.sum() + teeth.sum()}

    variables = {
        "shape": pl.Real(0.5, np.array([1, 2, 4]), step=0.5),
        "teeth": pl.Integer([10, 20], [12, 40], size=2),
    }
    problem = pl.Problem(f, variables=variables, objectives={"f": "max"})
    assert np.array(problem.bounds).tolist() == [[0.5, 0.5, 0.5, 10, 20], [1, 2, 4, 12, 40]]
    assert problem.evaluate([[1, 2, 4, 12, 40]])[0].tolist() == [[59]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"lower": [0, 0], "upper": [1, 1, 1]}, "array of 2 has a list of 3"),
        ({"lower": 0, "upper": [1, 1], "size": 3}, "array of 3 has a list of 2"),
        ({"lower": [0, 5], "upper": 1}, "Element 2: The lower bound 5"),
        ({"lower": [1, 0], "upper": 9, "log": True}, "Element 2: A log scale"),
        ({"lower": [[0, 0]], "upper": 1}, "Element 1: Bounds must be finite numbers"),
        ({"lower": [], "upper": 1}, "size"),
    ],
)
def test_wrong_lists_of_bounds_are_refused(arguments, words):
    with pytest.raises(pl.InputError, match=words):
        pl.Real(**arguments)
