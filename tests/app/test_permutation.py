"""A `Permutation`, from its declaration to the tables that show it."""

import csv
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems.single.flowshop_scheduling import FlowshopScheduling
from pymoo.problems.single.traveling_salesman import TravelingSalesman

import paretolab as pl
from paretolab.analysis.no_effect import find_no_effect
from paretolab.analysis.sensitivity import sensitivities
from paretolab.common.algorithms import ALGORITHMS
from paretolab.common.loading.pymoo_adapter import from_pymoo
from paretolab.common.problem.space import Space
from paretolab.server.scheduling import recheck

STOPS = ["depot", "St. Anne's, east", "=mill", "7", "quay"]
QUICK = {"surrogate": False, "population": 20}
calls = []


def delivery(route, speed, jobs):
    assert type(route) is list and sorted(route) == sorted(STOPS)
    assert type(jobs) is list and sorted(jobs) == list(range(6))
    calls.append((*route, speed, *jobs))
    late = sum(place * len(stop) for place, stop in enumerate(route))
    return {"late": late / speed + float(np.dot(jobs, range(6))), "fuel": speed - jobs[0] / 9}


def deliveries(**more):
    calls.clear()
    variables = {
        "route": pl.Permutation(STOPS),
        "speed": pl.Real(1, 3, step=0.5),
        "jobs": pl.Permutation(6),
    }
    return pl.Problem(delivery, variables=variables, objectives=["late", "fuel"], **more)


def queue(order):
    calls.append(tuple(order))
    return {"wait": float(np.dot(order, range(len(order)))), "changes": abs(np.diff(order)).sum()}


def queues(size, **more):
    calls.clear()
    variables = {"order": pl.Permutation(size)}
    return pl.Problem(queue, variables=variables, objectives=["wait", "changes"], **more)


class Blend(pl.Algorithm):
    def breed(self, parents, count, rng):
        a, b = parents.X[rng.integers(len(parents.X), size=(2, count))]
        return a + rng.uniform(-0.5, 1.5, a.shape) * (b - a)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return pl.optimize(deliveries(), evaluations=120, out=tmp_path_factory.mktemp("run"), **QUICK)


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (1, "between 2 and 1,000"),
        (10**12, "between 2 and 1,000"),
        (range(10**12), "between 2 and 1,000"),
        ([], "between 2 and 1,000"),
        ("ABC", "a number of items, or a list"),
        ({"A", "B"}, "a number of items, or a list"),
        (2.5, "a number of items, or a list"),
        (True, "a number of items, or a list"),
        (["A", "B", "A"], "the item A twice"),
    ],
)
def test_what_is_no_list_of_items_is_refused(items, message):
    with pytest.raises(pl.InputError, match=message):
        pl.Permutation(items)


@pytest.mark.parametrize(
    "settings",
    [
        *({"algorithm": name} for name in ALGORITHMS),
        {"algorithm": Blend()},
        {"epoch": 2, "subpopulations": 2},
        {"asynchronous": True},
        {"surrogate": True, "batch": 40},
    ],
    ids=lambda settings: "-".join(
        each for each in [*settings, *settings.values()] if type(each) is str
    ),
)
def test_every_search_evaluates_only_orders_and_none_twice(settings):
    result = pl.optimize(deliveries(), evaluations=100, **QUICK | settings)
    assert result.failures == 0 and 50 < len(calls) == len(set(calls))
    assert result.F[:, 0].min() < min(
        delivery(list(c[:5]), c[5], list(c[6:]))["late"] for c in calls[:20]
    )


@pytest.mark.parametrize("algorithm", ["auto", "dnesa", Blend()])
def test_a_small_space_is_exhausted_and_then_the_run_ends(algorithm):
    result = pl.optimize(queues(5), evaluations=10_000, algorithm=algorithm, population=20)
    assert sorted(calls) == list(itertools.permutations(range(5)))
    assert result.evaluations < 1000 and "every" in result.ending


def test_a_vectorised_function_gets_a_row_for_each_design():
    def both(jobs, route):
        assert jobs.dtype == np.int64 and (np.sort(jobs) == range(4)).all()
        assert route.shape == (len(jobs), 5)
        return {"f": jobs[:, 0] + (route[:, 0] != "quay")}

    variables = {"jobs": pl.Permutation(4), "route": pl.Permutation(STOPS)}
    problem = pl.Problem(both, variables=variables, objectives=["f"], vectorized=True)
    best = pl.optimize(problem, evaluations=100, **QUICK).rows[0]
    assert (best["f"], best["jobs"][0], best["route"][0]) == (0, 0, "quay")


def test_the_function_gets_the_very_items():
    tools = [object(), object(), len]
    problem = pl.Problem(
        lambda order: {"f": order.index(len)},
        variables={"order": pl.Permutation(tools)},
        objectives=["f"],
    )
    best = pl.optimize(problem, **QUICK).rows[0]["order"]
    assert best[0] is len and set(best) == set(tools)


def test_using_a_problem_does_not_change_its_pickle():
    problem = queues(3)
    before = pickle.dumps(problem.variables)
    pl.optimize(problem, initial=[[2, 0, 1]], **QUICK)
    assert pickle.dumps(problem.variables) == before


def test_tables_have_one_column_for_an_order(finished):
    row = finished.rows[0]
    assert list(row) == ["route", "speed", "jobs", "late", "fuel"]
    assert delivery(row["route"], row["speed"], row["jobs"])["late"] == row["late"]
    assert finished.X[0].tolist() == [*row["route"], row["speed"], *row["jobs"]]
    assert finished.to_pandas("all")["route"][finished.ids[0]] == row["route"]
    assert pl.load(finished.folder).rows == finished.rows
    with (finished.folder / "front.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["jobs"] == str(row["jobs"])
    assert f"<td>{', '.join(map(str, row['jobs']))}</td>" in finished._repr_html_()


def test_a_filter_names_a_place(finished):
    first = finished.rows[-1]["route"][0]
    assert {row["route"][0] for row in finished.choose(limits=[f"route_1 = {first}"]).rows} == {
        first
    }
    with pytest.raises(pl.InputError, match="Name one of its places, as in route_1"):
        finished.choose(limits=["route = quay"])


def test_evaluate_takes_an_order_whole_or_by_places(finished):
    whole = [[row["route"], row["speed"], row["jobs"]] for row in finished.rows]
    for designs in (whole, finished.X):
        assert (deliveries().evaluate(designs)[0] == finished.F).all()
    with pytest.raises(pl.InputError, match="order has 1 more than once, and lacks 2"):
        queues(3).evaluate([[0, 1, 1]])


def test_every_table_of_a_run_reads_back(finished, tmp_path):
    finished.to_pandas().to_csv(tmp_path / "frame.csv")
    finished.to_pandas().to_excel(tmp_path / "frame.xlsx")
    tables = [finished.folder, *tmp_path.iterdir(), pd.read_csv(finished.folder / "front.csv")]
    for table in (*tables, finished, finished.to_pandas(), finished.X):
        pl.optimize(deliveries(), initial=table, evaluations=len(finished.X), **QUICK)
        assert calls == [tuple(row) for row in finished.X]


@pytest.mark.parametrize(
    "text",
    ["order\n2 0 1", 'order\n"2, 0, 1"', "id;order\n1;[2,0,1]", "order_1,order_2,order_3\n2,0,1"],
)
def test_an_order_may_be_typed_in_several_ways(text, tmp_path):
    (tmp_path / "first.csv").write_text(text)
    pl.optimize(queues(3), initial=tmp_path / "first.csv", evaluations=1, **QUICK)
    assert calls == [(2, 0, 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("order\n2 0 0", "line 2: order has 0 more than once, and lacks 1"),
        ("order\n2 0", "line 2: order is .*no list of 3 values"),
        ("order\n2 0 3", "line 2: Unknown choice for order '3'"),
        ("id,order\n1,", "line 2: order has no value"),
        ("sequence\n2 0 1", "order is missing"),
    ],
)
def test_a_table_with_no_order_is_refused(text, message, tmp_path):
    (tmp_path / "first.csv").write_text(text)
    with pytest.raises(pl.InputError, match=message):
        pl.optimize(queues(3), initial=tmp_path / "first.csv")


def test_a_run_is_continued_and_reused(tmp_path):
    first = pl.optimize(queues(6), evaluations=60, out=tmp_path / "a", **QUICK)
    known = set(calls)
    for more in ({"out": tmp_path / "a"}, {"reuse": tmp_path / "a"}):
        later = pl.optimize(queues(6), evaluations=120, **more, **QUICK)
        assert later.F[:, 0].min() <= first.F[:, 0].min()
        assert len(known.intersection(calls)) <= recheck.DESIGNS  # which are checked again


def test_numbers_that_are_no_order_are_not_reused(tmp_path):
    numbers = pl.Problem(
        queue, variables={"order": pl.Integer(0, 2, size=3)}, objectives=["wait", "changes"]
    )
    pl.optimize(numbers, out=tmp_path, **QUICK)
    result = pl.optimize(queues(3), reuse=tmp_path, **QUICK)
    assert result.evaluations == 0 and len(result.to_pandas("all")) == 6


def test_limits_and_a_repair_keep_it_an_order():
    limited = deliveries(constraints=["route_1 == 'depot'", "jobs_1 < jobs_6"])
    assert pl.optimize(limited, evaluations=100, **QUICK).failures == 0
    assert all(each[0] == "depot" and each[6] < each[11] for each in calls) and len(calls) > 70
    rotated = queues(5, repair=lambda order: {"order": np.roll(order, -order.index(0))})
    pl.optimize(rotated, **QUICK)
    assert sorted(calls) == [(0, *rest) for rest in itertools.permutations(range(1, 5))]
    X, fault = queues(3, repair=lambda order: {"order": [0, 0, 1]}).repaired(
        np.array([[0.0, 1, 2]])
    )
    assert np.isnan(X).all() and fault.startswith("After repair: order has 0 more than once")


def test_an_inactive_order_is_none_and_counts_once(tmp_path):
    def plan(kind, order):
        calls.append(order and tuple(order))
        return {
            "a": 3.5 if order is None else order.index(0),
            "b": -1 if order is None else order[0],
        }

    calls.clear()
    variables = {
        "kind": pl.Choice(["own", "given"]),
        "order": pl.Permutation(4, when="kind == 'own'"),
    }
    problem = pl.Problem(plan, variables=variables, objectives=["a", "b"])
    result = pl.optimize(problem, out=tmp_path, surrogate=False, population=8)
    assert len(calls) == len(set(calls)) == 25 and result.rows[-1]["order"] is None
    assert pl.sweep(problem, designs=tmp_path / "front.csv").rows == result.rows


def test_an_optimizer_asks_for_orders_and_is_told_them():
    variables = {"order": pl.Permutation(["A", "B", "C"]), "x": pl.Integer(0, 1)}
    optimizer = pl.Optimizer(variables=variables, objectives=["f"])
    [fixed] = optimizer.ask(1, fixed={"order": ["C", "A", "B"]})
    asked = [fixed, *optimizer.ask(20)]
    assert fixed["order"] == ["C", "A", "B"] and len({str(each) for each in asked}) == 12
    optimizer.tell(
        [each | {"f": "".join(each["order"]).find("CB") % 9 + each["x"]} for each in asked]
    )
    assert optimizer.result().rows == [{"order": ["C", "B", "A"], "x": 0, "f": 0}]
    with pytest.raises(pl.InputError, match="fix it as a whole"):
        optimizer.ask(1, fixed={"order_1": "A"})


def test_studies_hold_an_order_still_or_sample_it(finished):
    design = finished.rows[0]
    pl.sweep(deliveries(), around=design, vary={"speed": [1, 2]})
    assert calls == [(*design["route"], speed, *design["jobs"]) for speed in (1, 2)]
    assert pl.sweep(deliveries(), sample=10).failures == 0 and len(set(calls)) == 10
    pl.tolerance(deliveries(), design, spread={"speed": 0.1}, samples=20)
    assert {each[:5] for each in calls} == {tuple(design["route"])}
    for name in ("jobs", "jobs_2"):
        with pytest.raises(pl.InputError, match="an order changes as a whole"):
            pl.sweep(deliveries(), around=design, vary={name: 3})
        with pytest.raises(pl.InputError, match="jobs is an order, and no number"):
            pl.tolerance(deliveries(), design, spread={name: 1})


def test_a_result_of_orders_is_predicted():
    result = pl.sweep(queues(7), sample=60)
    order = [3, 1, 4, 0, 5, 2, 6]
    [predicted] = result.predict([{"order": order}])
    assert predicted["wait"] == pytest.approx(queue(order)["wait"], abs=0.5)


def test_analyses_speak_of_an_order_only_as_a_whole():
    variables = {"used": pl.Permutation(4), "unused": pl.Permutation(3), "n": pl.Integer(0, 1)}
    spec = pl.Problem(dict, variables=variables, objectives=["f"]).spec
    X = Space(spec.variables).designs_numbered(np.arange(288))
    F = 3 * X[:, [0]] + X[:, [-1]]  # which three of the used order's places do not enter
    designs = spec.scored(np.arange(288), X, np.zeros(288, int), F)
    [warning] = find_no_effect(spec, designs).warnings()
    assert warning.startswith("unused changes nothing")
    [sensitivity] = sensitivities(spec, designs[::3])
    assert sensitivity.shares[0] > 0.8 and not any(sensitivity.shares[1:4])


TIMES = np.random.default_rng(0).integers(1, 100, (3, 5))


class TwoWays(TravelingSalesman):
    def __init__(self):
        super().__init__(TIMES[:2].T)
        self.n_obj = 2

    def _evaluate(self, x, out):
        out["F"] = [self.get_route_length(x), x[0]]


@pytest.mark.parametrize("problem", [FlowshopScheduling(TIMES), TwoWays()])
def test_pymoos_permutation_problems_are_searched_as_such(problem):
    result = pl.optimize(problem, **QUICK)
    everything = problem.evaluate(np.array(list(itertools.permutations(range(5)))))
    assert result.F[0, 0] == pytest.approx(everything[:, 0].min())
    assert (problem.evaluate(result.X.astype(int)) == result.F).all()
    assert sorted(result.rows[0]["x"]) == list(range(5))


@pytest.mark.parametrize("change", [{"n_var": 4}, {"vtype": float}])
def test_one_with_other_variables_is_refused(change):
    problem = FlowshopScheduling(TIMES)
    vars(problem).update(change)
    with pytest.raises(pl.InputError, match="other variables than an order of all its jobs"):
        pl.optimize(problem)


def test_a_pymoo_problem_that_could_be_an_order_is_warned_of(caplog):
    class Tour(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = x.sum()

    pl.optimize(Tour(n_var=6, xl=0, xu=5, vtype=int), evaluations=20, **QUICK)
    assert "searched as separate whole numbers" in caplog.text
    assert not from_pymoo(Tour(n_var=6, xl=1, xu=9, vtype=int)).loading_warnings


PROGRAM = """
command = ["{python}", "shop.py", "%s"]
objectives = ["wait"]
variables = { order = { %s } }
outputs = { wait = {} }
"""


@pytest.mark.parametrize(
    ("argument", "entry", "message"),
    [
        ("{order}", 'permutation = ["a b", "c"]', "parts the items by blanks"),
        ("{order_1}", "permutation = 3", "never gets 'order'"),
        ("{order:4d}", 'permutation = ["a", "b"]', "does not suit 'a'"),
        ("{order}", "permutation = 3, size = 2", "'permutation' takes no size"),
        ("{order}", 'type = "permutation"', "Add permutation"),
    ],
)
def test_a_program_that_would_not_get_its_order_is_refused(argument, entry, message, tmp_path):
    (tmp_path / "shop.py").touch()
    (tmp_path / "problem.toml").write_text(PROGRAM % (argument, entry))
    with pytest.raises(pl.InputError, match=message):
        pl.optimize(tmp_path / "problem.toml")


def test_two_refusals_say_what_is_allowed(tmp_path):
    text = PROGRAM.replace("wait = {}", 'wait = { column = "t", reduce = "rms" }')
    (tmp_path / "problem.toml").write_text(text % ("{order}", "permutation = 3"))
    with pytest.raises(
        pl.InputError, match="Choose from: last, first, min, max, absmax, mean, sum"
    ):
        pl.optimize(tmp_path / "problem.toml")
    with pytest.raises(
        pl.InputError, match="min takes two values or more, or the name of an array"
    ):
        queues(3, constraints=["min(order_1) >= 1"])
