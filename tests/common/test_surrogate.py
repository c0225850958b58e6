"""The surrogate: what it predicts, and what it does for a small budget."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support.designs import evaluated

import paretolab as pl
from paretolab.common.algorithms.base import RoundContext
from paretolab.common.algorithms.surrogate import gaussian_process
from paretolab.common.algorithms.surrogate.algorithm import GuidedAuto
from paretolab.common.algorithms.surrogate.features import Encoder
from paretolab.common.algorithms.surrogate.infill import greatest_gains
from paretolab.common.algorithms.surrogate.predictor import MEAN, Surrogate
from paretolab.common.algorithms.surrogate.warping import penalties, warps_for
from paretolab.common.indicators import igd_plus
from paretolab.common.problem.space import Space
from paretolab.common.settings import Settings


def array_problem(function, variables=3, objectives=1, lower=0, **more):
    bounds = ([lower] * variables, [1] * variables)
    return pl.Problem(function, bounds=bounds, objectives=objectives, **more)


def fitted(problem, count):
    space, rng = Space(problem.spec.variables), np.random.default_rng(1)
    X = space.sample(count, rng)
    known = evaluated(problem, X)
    return Surrogate.fit(problem.spec, space, known, rng), space.sample(50, rng)


def parabolas(x):
    rest = np.square(x[1:] - 0.3).sum()
    return x[0] ** 2 + rest, (x[0] - 1) ** 2 + rest


FRONT = np.array([parabolas(np.array([x])) for x in np.linspace(0, 1, 200)])


def test_the_likelihoods_gradient_is_its_slope():
    space = Space([pl.Real(0, 2).variable("a"), pl.Choice(list("xyz")).variable("b")])
    X = space.sample(25, np.random.default_rng(1))
    encode, y = Encoder(space, X), np.sin(3 * X[:, 0]) + X[:, 1] ** 2
    loss = gaussian_process.Likelihood(encode(X), y, encode.variable_of, warps_for(y, False)).loss
    point = np.array([0.2, -1, -1, -2, -1, -3, -0.5, 0.3])
    slope = approx_fprime(point, lambda each: loss(each)[0], 1e-6)
    assert loss(point)[1] == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "tolerance"),
    [
        (lambda x: 5 + x[0] * x[1] - 2 * x[2] ** 2, 1e-3),
        (lambda x: 6e6 / (x[0] * x[1] ** 3), 1e-2),
        (lambda x: 3 + np.sin(4 * x[0]) * x[1], 3e-2),
    ],
    ids=["polynomial", "power law", "neither"],
)
def test_forty_designs_predict_the_others(function, tolerance):
    problem = array_problem(function, lower=0.05)
    surrogate, others = fitted(problem, 40)
    predicted = surrogate.predict(others, MEAN).F
    assert predicted == pytest.approx(problem.evaluate(others)[0], rel=tolerance)
    assert surrogate.error < 0.02


def test_the_surrogate_knows_when_it_predicts_badly():
    assert fitted(array_problem(lambda x: np.sin(300 * x).sum()), 200)[0].error > 0.45


@pytest.mark.parametrize(
    ("constraint", "count", "most"),
    [
        (lambda x: (x[1] - 0.5) / np.sin(40 * x[0]) ** 6, 100, 0.1),
        (lambda x: x[1] - 0.5 + 0.2 * np.sin(20 * x[0]) * np.sin(20 * x[1]), 240, 0.04),
    ],
    ids=["poles", "ripple"],
)
def test_a_rough_constraint_is_seldom_misjudged(constraint, count, most):
    problem = array_problem(lambda x: (x[:1], [constraint(x)]), 2, constraints=1)
    others = np.random.default_rng(2).random((2000, 2))
    expected = fitted(problem, count)[0].predict(others).chance > 0.5
    assert np.mean(expected != (problem.evaluate(others)[1][:, 0] <= 0)) < most


def test_a_failing_region_is_not_thought_smaller_because_most_designs_work():
    problem = array_problem(lambda x: np.inf if np.hypot(*(x - 0.5)) < 0.3 else x[0], 2)
    others = np.random.default_rng(2).random((2000, 2))
    assert fitted(problem, 60)[0].rules_out(others).mean() == pytest.approx(np.pi * 0.09, abs=0.07)


def test_penalties_are_told_from_values_that_converge_on_a_bound():
    ordinary = np.linspace(1, 5, 10)
    assert penalties(np.append(ordinary, [1e20] * 30)).sum() == 30
    assert penalties(np.append(ordinary, [1e4, 1e9])).sum() == 2
    assert not penalties(np.append(ordinary, [0] * 30)).any()
    assert not penalties(np.append(ordinary, ordinary * 1e-9)).any()


def test_a_batch_fills_the_gaps_of_the_known_front():
    F = np.column_stack([share := np.linspace(0, 1, 101), 1 - share])
    reached = np.vstack([F[:41], F[60:81], F[100]])
    chosen = greatest_gains(F, np.ones(101), reached, 2, np.random.default_rng(1))
    assert sorted(chosen) == pytest.approx([50, 90], abs=2)


@pytest.mark.parametrize(
    ("budget", "options", "share"),
    [(2000, {}, 0.5), (5000, {}, 0.625), (5000, {"adapt": False}, 0.5)],
)
def test_a_large_budget_draws_more_variables_anew(budget, options, share):
    problem = array_problem(parabolas, objectives=2)
    settings = Settings("auto", {"operators": ["reset", "sbx"], **options}, 20, 1)
    guided, X = GuidedAuto(problem.spec, settings), np.random.default_rng(1).random((20, 3))
    known = evaluated(problem, X)
    context = RoundContext(1, 1, 20, budget, None, known, X[:0])
    operator = guided.split_one(guided.start(known), context, 2000).data["operator"]
    assert np.mean(operator == 0) == pytest.approx(share, abs=0.02)
    assert (np.diff(operator) >= 0).all()


class TestRuns:
    @pytest.mark.untraced
    def test_a_surrogate_gets_much_nearer_to_the_front(self):
        problem = array_problem(parabolas, variables=6, objectives=2)
        guided = pl.optimize(problem, evaluations=80, batch=10)
        plain = pl.optimize(problem, evaluations=400, population=20, surrogate=False)
        assert igd_plus(guided.F, FRONT) < min(0.01, igd_plus(plain.F, FRONT))

    def test_every_kind_of_variable(self):
        def cost(length, damping, ribs, alloy, fixed):
            value = (length - 3) ** 2 + np.log10(damping / 1e-3) ** 2 + (ribs - 7) ** 2 / 9
            return {"cost": value + {"steel": 1, "brass": 2, "zinc": 0, "tin": 3}[alloy]}

        variables = {
            "length": pl.Real(0, 10),
            "damping": pl.Real(1e-6, 1, log=True),
            "ribs": pl.Integer(0, 20),
            "alloy": pl.Choice(["steel", "brass", "zinc", "tin"]),
            "fixed": pl.Real(2, 2),
        }
        problem = pl.Problem(cost, variables=variables, objectives=["cost"])
        [best] = pl.optimize(problem, evaluations=80, batch=10).rows
        assert (best["ribs"], best["alloy"]) == (7, "zinc") and best["cost"] < 0.01

    @pytest.mark.untraced
    def test_many_constraints_that_nothing_meets_at_first(self):
        normals = np.random.default_rng(1).standard_normal((30, 4))
        problem = array_problem(
            lambda x: (parabolas(x), normals @ (x - 0.7) - 0.05), 4, 2, constraints=30
        )
        result = pl.optimize(problem, evaluations=80, batch=15)
        assert len(result.F) >= 5 and result.ids.min() >= 15

    @pytest.mark.parametrize("outcome", [np.nan, 1e20, 1e308])
    def test_it_keeps_away_from_where_evaluations_fail(self, outcome):
        lost = []

        def function(x):
            lost.append(x[0] + x[1] > 0.9)
            return (outcome, outcome) if lost[-1] else parabolas(x)

        result = pl.optimize(array_problem(function, 3, 2), evaluations=100, batch=10)
        # 60% of the box fails, and the front runs into that part, so its edge is still probed.
        assert np.mean(lost[-40:]) < 0.45
        assert igd_plus(result.F, FRONT[:110]) < 0.01

    def test_a_large_batch_for_ten_objectives_has_no_two_designs_alike(self):
        designs = []

        def function(x):
            designs.append(x)
            return np.square(x - np.eye(10)).sum(axis=1)

        pl.optimize(array_problem(function, 10, 10), evaluations=190, population=40, batch=150)
        batch = np.array(designs[40:])
        distances = np.linalg.norm(batch - batch[:, None], axis=2) + np.eye(150)
        assert np.median(distances.min(axis=1)) > 0.1

    @pytest.mark.untraced
    def test_noise_is_averaged_out(self):
        rng = np.random.default_rng(1)
        problem = array_problem(lambda x: np.square(x - 0.3).sum() + 0.02 * rng.normal())
        result = pl.optimize(problem, evaluations=100, batch=15, noisy=True)
        assert abs(np.median(result.population.X, axis=0) - 0.3).max() < 0.06

    def test_initial_designs_beyond_the_population_train_it(self):
        problem, initial = array_problem(parabolas, 6, 2), np.random.default_rng(1).random((60, 6))
        result = pl.optimize(problem, initial=initial, evaluations=70, population=4, batch=10)
        assert abs(np.median(result.X[result.ids >= 60, 1:]) - 0.3) < 0.01

    @pytest.mark.parametrize("function", [lambda x: (1, 2), lambda x: (x[0] // 0.3, -1e300 * x[1])])
    def test_flat_stepped_and_huge_values(self, function):
        result = pl.optimize(array_problem(function, 2, 2), evaluations=24)
        assert (result.evaluations, result.failures) == (24, 0)
