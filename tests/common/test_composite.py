"""The model of a result's parts: its trees, its elements, its slopes, and when it is used."""

import numpy as np
import pytest

import paretolab as pl
from paretolab.common.algorithms.surrogate.composite import curvature
from paretolab.common.algorithms.surrogate.composite.elements import MOST_ELEMENTS
from paretolab.common.algorithms.surrogate.composite.output import CompositeOutput
from paretolab.common.algorithms.surrogate.composite.results import ReturnedValues
from paretolab.common.algorithms.surrogate.composite.trees import value_of
from paretolab.common.algorithms.surrogate.descent import Starts, descend
from paretolab.common.algorithms.surrogate.predictor import MEAN, Guidance, Surrogate
from paretolab.common.problem.expressions import Expression
from paretolab.common.problem.filters import Filters
from paretolab.common.problem.space import Space
from paretolab.server.search.elements import ElementCache
from paretolab.server.storage.store import Store

VARIABLES = {"a": pl.Real(0.5, 2), "b": pl.Real(0.1, 1), "c": pl.Real(-1, 1)}
READINGS = np.linspace(0.2, 3.9, 31)
GAUGE = pl.Curve(READINGS, np.where(READINGS > 3.5, np.nan, np.exp(-READINGS / 2)))
CASES = {"dry": {"rain": 1.0}, "wet": {"rain": 1.5}}


def tank(points, steps_vary=False):
    def simulate(a, b, c, rain):
        times = np.linspace(0, 4, points + steps_vary * int(40 * a))
        return {
            "level": pl.Curve(times, a * rain * np.exp(-b * times) + 0.1 * c * times),
            "stress": rain * np.sin(np.arange(points) + 0.3 * c) / a,
            "gain": 4 * a * rain + c,
            "lag": b - c * rain,
        }

    return simulate


def sampled(problem, count, folder):
    """Random designs as a run has stored them, and their elements."""
    spec = problem.spec
    X = Space(spec.variables).sample(count, np.random.default_rng(1))
    plain = {"population": count, "surrogate": False, "clients": 0}
    pl.optimize(problem, initial=X, evaluations=count, out=folder, **plain)
    with Store.for_reading(folder) as store:
        designs = store.merged(spec, store.checkpoint())
        return designs, ElementCache(spec).tables_for(designs, store.returned_by)


OBJECTIVES = {
    "rms(level - gauge)": "min",
    "1 - sum((level - gauge)**2) / sum((gauge - 0.4)**2)": "max",
    "mean(abs(level - gauge)) + 0.1 * a": "min",
    "integral((between(level, 0.33, 3) - 1)**2)": "min",
    "std(abs(stress))": "min",
    "max(abs(stress)) - min(level)": "min",
    "abs(gain - 5)": "min",
    "hypot(gain - 5, lag) / min(b, lag + 3)": "max",
}
LIMITS = [
    "abs(stress) <= 1.2",
    "0.1 <= level <= 2 * a",
    "between(level, 1, 2) >= gain / 9",
    "stress <= 0.9 or max(level) <= 1",
    "abs(lag) <= 0.5",
    "stress",
]


@pytest.mark.parametrize("has_cases", [False, True])
@pytest.mark.parametrize(("points", "steps_vary"), [(20, False), (20, True), (3000, False)])
def test_the_parts_fold_to_the_recorded_values_however_many_points_there_are(
    tmp_path, points, steps_vary, has_cases
):
    declared = {"objectives": OBJECTIVES, "constraints": LIMITS, "constants": {"rain": 1.0}}
    if has_cases:
        declared = {
            "cases": CASES,
            "objectives": OBJECTIVES | {"gain": "max", "abs(lag_wet)": "min"},
            "constraints": [*LIMITS, "level_wet >= 0.3", "rain * lag <= 1"],
            "equalities": ["lag"],
            "combine": {"rms(level - gauge)": "mean", "abs(gain - 5)": "sum"},
        }
    simulate = tank(points, steps_vary)
    problem = pl.Problem(simulate, variables=VARIABLES, measured={"gauge": GAUGE}, **declared)
    spec = problem.spec
    designs, elements = sampled(problem, 6, tmp_path)
    tables = elements.of(designs.ids)
    assert sum(each.shape[1] for each in tables.values()) < 1.3 * MOST_ELEMENTS
    returned = ReturnedValues(spec, designs, tables)
    recorded = np.hstack([designs.F, spec.excess(designs.G)])
    for result, expected in zip(spec.judged, recorded.T, strict=True):
        tree, parts = returned.parts_of(result)
        assert value_of(tree, parts)[:, 0] == pytest.approx(expected, rel=1e-9), result.name


def test_what_folds_nothing_has_no_parts(tmp_path):
    problem = pl.Problem(
        tank(20),
        variables=VARIABLES,
        constants={"rain": 1.0},
        objectives=["gain / lag", "mean(level)", "at(level, 2)", "lag + abs(c)"],
        constraints=["gain <= 6", "lag"],
    )
    designs, elements = sampled(problem, 6, tmp_path)
    returned = ReturnedValues(problem.spec, designs, {})
    assert elements is None
    assert [returned.parts_of(each) for each in problem.spec.judged] == [None] * 6


@pytest.mark.parametrize(
    "tree",
    [
        ["sqrt", ["total", ["Pow", "u", 2.0]]],
        ["Sub", 1.0, ["Div", ["largest", ["abs", "u"]], ["exp", "v"]]],
        ["total", ["min", "u", ["Mult", "u", "w"], 0.3]],
        Expression("hypot(v, 2) * max(v, 0.1 - v)").as_lists(),
    ],
)
def test_a_trees_slopes_are_those_of_its_values(tree):
    rng = np.random.default_rng(1)
    parts = {
        name: curvature.Expansion(rng.normal(size=(5, width)), rng.normal(size=(3, 5, width)))
        for name, width in (("u", 7), ("v", 1), ("w", 7))
    }
    found = curvature.expansion_of(tree, parts, np.full(5, 1e-6))
    for variable in range(3):
        above, below = (
            value_of(
                tree, {name: y + step * slopes[variable] for name, (y, slopes, _) in parts.items()}
            )
            for step in (1e-7, -1e-7)
        )
        assert found.slopes[variable] == pytest.approx((above - below) / 2e-7, rel=1e-4, abs=1e-7)


def test_a_sum_of_squares_has_the_curvature_of_gauss_and_newton():
    rng = np.random.default_rng(1)
    residuals = curvature.Expansion(rng.normal(size=(1, 9)), rng.normal(size=(3, 1, 9)))
    found = curvature.expansion_of(["total", ["Pow", "r", 2.0]], {"r": residuals}, np.ones(1))
    jacobian = residuals.slopes[:, 0]
    assert found.curvature(np.ones((1, 1)))[0] == pytest.approx(2 * jacobian @ jacobian.T)


def surrogate_of(problem, count, folder):
    spec = problem.spec
    designs, elements = sampled(problem, count, folder)
    guidance = Guidance(Filters(spec, ()), None, elements)
    return Surrogate.fit(spec, Space(spec.variables), designs, np.random.default_rng(1), guidance)


@pytest.mark.parametrize("points", [20, 3000])
def test_an_error_is_predicted_from_its_curve_with_slopes_and_a_fitting_deviation(tmp_path, points):
    problem = pl.Problem(
        tank(points),
        variables=VARIABLES,
        constants={"rain": 1.0},
        objectives=["rms(level - 1)"],
    )
    surrogate = surrogate_of(problem, 40, tmp_path)
    [model] = surrogate.composites
    X = Space(problem.spec.variables).sample(200, np.random.default_rng(2))
    predicted = surrogate.predict(X, MEAN)
    errors = abs(predicted.F - problem.evaluate(X)[0])
    assert np.median(errors) < 1e-3
    assert 0.3 < np.median(errors / predicted.deviations) < 10

    encode = surrogate.encode
    rows = encode(X[:5])
    found = model.expansion(rows, encode.log_slopes(rows.points), np.ones(3), np.full(5, 1e-6))
    for slopes, step in zip(found.slopes, 1e-3 * np.eye(3), strict=True):
        moved = (encode.of_points(rows.points + sign * step) for sign in (1, -1))
        above, below = (model.lower_bounds(each, [0.0])[0] for each in moved)
        assert slopes[:, 0] == pytest.approx((above - below) / 2e-3, rel=0.01, abs=1e-3)


def test_a_sharp_peak_that_moves_is_modelled_by_its_height(tmp_path):
    def resonance(a, b, c):
        x = np.linspace(-2, 2, 201)
        peak = np.exp(-np.square((x - round(c, 1)) / 0.02))
        return {"sharp": (a + b) * peak, "broad": a * np.cos(x - c) - b * x}

    problem = pl.Problem(resonance, variables=VARIABLES, objectives=["max(sharp)", "max(broad)"])
    sharp, broad = surrogate_of(problem, 30, tmp_path).objectives
    assert not isinstance(sharp, CompositeOutput) and isinstance(broad, CompositeOutput)


def test_descents_along_a_limit_on_an_array_end_where_they_are_judged_feasible(tmp_path):
    strains = np.random.default_rng(1).normal(size=(10, 5))

    def truss(**design):
        areas = np.array([*design.values()])
        stiffness = strains.T @ (areas[:, None] * strains)
        return {"mass": areas.sum(), "stress": strains @ np.linalg.solve(stiffness, np.ones(5))}

    variables = {f"area{n}": pl.Real(0.2, 2) for n in range(10)}
    limits = ["abs(stress) <= 0.7"]
    problem = pl.Problem(truss, variables=variables, objectives=["mass"], constraints=limits)
    surrogate = surrogate_of(problem, 60, tmp_path)
    assert surrogate.composites
    feasible = surrogate.known[surrogate.known.feasible]
    count = len(feasible)
    starts = Starts(feasible.X, np.zeros(count, int), feasible.F, np.full(count, 0.7))
    ends = surrogate.predict(descend(surrogate, starts, np.random.default_rng(1)))
    assert (ends.F < feasible.F).all()
    assert ends.feasible.mean() > 0.8
