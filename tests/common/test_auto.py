"""The default algorithm, through the public API and through its two halves."""

import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from support.designs import evaluated

import paretolab as pl
from paretolab.common.algorithms.auto.algorithm import Auto
from paretolab.common.algorithms.auto.operators import OPERATORS
from paretolab.common.algorithms.auto.survival import best_first, gains
from paretolab.common.algorithms.base import RoundContext
from paretolab.common.algorithms.task import Offspring, Task, rng_for
from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Population
from paretolab.common.record import Status
from paretolab.common.settings import Settings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OPTIMUM = np.random.default_rng(0).uniform(0.2, 0.8, 9)
TURN = np.linalg.qr(np.random.default_rng(1).standard_normal((9, 9)))[0]
CONVEX = np.column_stack([np.linspace(0, 1, 500), 1 - np.sqrt(np.linspace(0, 1, 500))])


def in_unit_box(function, variables, objectives=2, **more):
    bounds = (np.zeros(variables), np.ones(variables))
    return pl.Problem(function, bounds=bounds, objectives=objectives, vectorized=True, **more)


def convex(position, distance):
    return np.column_stack([position, 1 - np.sqrt(position) + distance])


def turned(X):
    return convex(X[:, 0], (np.arange(1, 10) * np.square((X[:, 1:] - OPTIMUM) @ TURN)).sum(axis=1))


def designs(F, violation=None):
    F = np.array(F, dtype=float)
    violation = np.zeros(len(F)) if violation is None else np.array(violation, dtype=float)
    status = np.where(np.isinf(violation), Status.FAILED, Status.OK)
    return Population(np.arange(len(F)), F, F, violation[:, None], F[:, :0], status, violation)


class Driver:
    """Plays the server and a client, one small group at a time."""

    def __init__(self, problem, population=40, arrived=None, budget=10_000, **options):
        self.spec, self.problem, self.budget, self.spent = problem.spec, problem, budget, 0
        self.auto = Auto(self.spec, Settings("auto", options, population, 1))
        first = self.auto.first_designs(arrived or population, rng_for(1))
        self.state = self.auto.start(self.evaluate(first))

    def evaluate(self, X):
        self.spent += len(X)
        return evaluated(self.problem, X, self.spent - len(X))

    def task(self, count):
        spent = self.spent
        group = self.auto.split_one(
            self.state, RoundContext(1, spent, spent, self.budget, None), count
        )
        return Task(spent, count, spent, 0, spent, self.budget, group)

    def step(self, count):
        task = self.task(count)
        offspring = Offspring(task, self.evaluate(self.auto.breed(task)))
        self.state = self.auto.merge(self.state, [offspring])


@pytest.mark.parametrize("schedule", [{}, {"epoch": 4}, {"asynchronous": True}], ids=str)
@pytest.mark.untraced
def test_it_finds_a_front_whose_optimum_is_shifted_and_turned(schedule):
    result = pl.optimize(in_unit_box(turned, 10), evaluations=6000, **schedule)
    assert moocore.igd_plus(result.F, ref=CONVEX) < 0.015


def test_the_seed_alone_decides_the_front():
    first, again, other = (
        pl.optimize("osy", evaluations=800, seed=seed, surrogate=False).X for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.untraced
def test_the_units_of_the_objectives_change_nothing():
    problem = pl.get_problem("dtlz2", objectives=4, variables=8)
    units = 2.0 ** np.array([-40, 0, 10, 60])
    rescaled = in_unit_box(lambda X: problem.evaluate(X)[0] * units, 8, 4)
    plain, scaled = (
        pl.optimize(each, evaluations=1000, surrogate=False).X for each in (problem, rescaled)
    )
    assert np.array_equal(plain, scaled)


def test_it_nears_and_covers_a_front_of_ten_objectives():
    F = pl.optimize(pl.get_problem("dtlz2", objectives=10, variables=19), evaluations=4000).F
    assert np.median(np.linalg.norm(F, axis=1)) < 1.1
    assert F.max(axis=0).min() > 0.8


def test_it_minimises_one_objective():
    problem = in_unit_box(lambda X: np.square(X - OPTIMUM).sum(axis=1), 9, 1)
    assert pl.optimize(problem, evaluations=4000, population=30).F[0, 0] < 1e-6


@pytest.mark.untraced
def test_it_gets_past_local_fronts():
    def rippled(X):
        z = 10 * (X[:, 1:] - OPTIMUM)
        return convex(X[:, 0], (z * z + 10 - 10 * np.cos(4 * np.pi * z)).sum(axis=1))

    result = pl.optimize(in_unit_box(rippled, 10), evaluations=25_000)
    assert moocore.igd_plus(result.F, ref=CONVEX) < 0.02


@pytest.mark.untraced
def test_it_finds_narrow_optima_far_from_where_it_has_settled():
    """Without `reset`, MW2 ends ten times as far from its front."""
    result = pl.optimize(get_problem("mw2"), evaluations=25_000)
    assert moocore.igd_plus(result.F, ref=np.linspace([0, 1], [1, 0], 200)) < 0.005


def test_relaxing_an_equality_lets_the_front_spread_along_it():
    def on_a_sphere(X):
        F = np.column_stack([X[:, 0], X[:, 1]])
        return F, np.square(X - 0.5).sum(axis=1) - 0.25

    problem = in_unit_box(on_a_sphere, 5, equalities=1, tolerance=1e-3)
    angles = np.linspace(0, np.pi / 2, 200)
    front = 0.5 - 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    relaxed, strict = (
        moocore.igd_plus(pl.optimize(problem, options={"relax": relax}).F, ref=front)
        for relax in (True, False)
    )
    assert relaxed < 0.75 * strict


def test_it_finds_the_best_integers_and_choices():
    costs = {"a": 3, "b": 1, "c": 4, "d": 0, "e": 2}

    def function(x, fixed, n, m, **picks):
        distance = abs(n - 37) + abs(m + 2) + sum(costs[pick] for pick in picks.values())
        return {"f": x, "g": fixed - x + distance}

    variables = {"x": pl.Real(0.01, 1, log=True), "fixed": pl.Real(1, 1)}
    variables |= {"n": pl.Integer(0, 1000), "m": pl.Integer(-3, 3)}
    variables |= {f"pick{number}": pl.Choice(list(costs)) for number in range(5)}
    problem = pl.Problem(function, variables=variables, objectives=["f", "g"])
    F = pl.optimize(problem, evaluations=3000, population=40).F
    assert np.median(F.sum(axis=1)) == pytest.approx(1)
    assert np.ptp(F[:, 0]) > 0.95


def test_children_repeat_neither_a_member_nor_each_other():
    def function(**bits):
        ones = sum(bits.values())
        return {"ones": ones, "zeros": -ones}

    variables = {f"x{n}": pl.Integer(0, 1) if n % 2 else pl.Choice([0, 1]) for n in range(12)}
    driver = Driver(pl.Problem(function, variables=variables, objectives=["ones", "zeros"]))
    for _ in range(10):
        members = np.unique(driver.state.population.X, axis=0)
        children = driver.auto.breed(driver.task(40))
        assert len(np.unique(np.vstack([members, children]), axis=0)) == len(members) + 40
        driver.step(40)


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("members", [1, 2, 30])
def test_each_operator_breeds_new_valid_designs_as_a_pure_function(name, members):
    variables = {"x": pl.Real(1e-3, 1e3, log=True), "y": pl.Real(-1e300, 1e300)}
    variables |= {"n": pl.Integer(-5, 5), "pick": pl.Choice([0, 1, 2]), "fixed": pl.Integer(2, 2)}
    problem = pl.Problem(
        lambda x, y, **_: {"f": x, "g": y}, variables=variables, objectives=["f", "g"]
    )
    driver = Driver(problem, arrived=members, operators=[name])
    task = driver.task(20)
    before = task.group.members.X.copy()
    children = driver.auto.breed(task)
    assert children.shape == (20, 5)
    assert driver.auto.space.contains(children)
    assert not (children[:, None] == before).all(axis=2).any()
    assert np.array_equal(children, driver.auto.breed(task))
    assert np.array_equal(before, task.group.members.X)


@pytest.mark.parametrize("count", [2, 40])
def test_shares_move_to_the_operator_that_succeeds(count):
    driver = Driver(in_unit_box(turned, 10), operators=["reset", "de-guided"])
    shares = []
    while driver.spent < 1200:
        driver.step(count)
        shares.append(driver.auto.shares(driver.state.learned))
    assert np.mean(shares, axis=0)[1] > 0.6
    assert np.min(shares) >= 0.15


def test_a_population_that_starts_short_grows_to_its_size():
    driver = Driver(in_unit_box(turned, 10), arrived=20)
    sizes = []
    for _ in range(25):
        driver.step(1)
        sizes.append(len(driver.state.population))
    assert sizes == [*range(21, 41), *[40] * 5]


def test_a_larger_budget_does_not_relax_the_constraints_again():
    driver = Driver(pl.get_problem("osy"), budget=400)
    while driver.spent < 400:
        driver.step(40)
    driver.budget = 100_000
    driver.step(40)
    assert driver.state.learned["youth"] == 0
    assert driver.state.population.feasible.all()


@pytest.mark.parametrize("population", [4, 40])
@pytest.mark.untraced
def test_it_carries_on_when_most_evaluations_fail(population):
    def fragile(X):
        F = convex(X[:, 0], np.square(X[:, 1] - 0.1))
        return np.where(X[:, [1]] < 0.3, F, np.nan), X[:, 0] - 0.9

    problem = in_unit_box(fragile, 2, constraints=1)
    result = pl.optimize(problem, evaluations=1200, population=population, seed=2, surrogate=False)
    assert result.failures > 0
    assert moocore.igd_plus(result.F, ref=CONVEX) < 0.03


def test_without_a_feasible_design_it_heads_for_the_least_violation():
    problem = in_unit_box(lambda X: (X, 1 + abs(X[:, 0] - 0.3)), 2, constraints=1)
    result = pl.optimize(problem, evaluations=1500, population=30, surrogate=False)
    assert len(result.F) == 0
    assert result.population.X[0, 0] == pytest.approx(0.3, abs=1e-3)


def test_a_mistyped_operator_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match="sbmac"):
        pl.optimize("zdt1", options={"operators": ["sbmax"]})


def test_order_is_front_then_dominated_then_repeats_then_infeasible_then_failed():
    F = [[np.inf] * 2, [0, 0], [0, 4], [3, 3], [4, 0], [1, 1], [0, 4], [0, 0]]
    order = best_first(designs(F, [np.inf, 2, 0, 0, 0, 0, 0, 1]), 8)
    assert order.tolist() == [2, 4, 5, 3, 6, 7, 1, 0]


def test_feasible_designs_keep_places_while_constraints_are_relaxed():
    line = np.column_stack([np.arange(9), -np.arange(9)])
    population = designs(np.vstack([line, line + 50]), [0.1] * 9 + [0] * 9)
    assert population.feasible[best_first(population, 9, tolerance=0.2)].sum() == 3


def test_a_bold_step_gains_more_than_a_timid_one_and_a_loser_nothing():
    everyone = designs([[0.2, 0.2], [0.99, 0], [0.9, 0.9], [0, 1], [0.5, 0.5], [1, 0]])
    gain = gains(everyone, 3, best_first(everyone, 3), 0.0)
    assert gain == pytest.approx([0.3 * np.sqrt(2), 0.01, 0])
