"""The variation operators, by their properties."""

import itertools
from collections import Counter

import numpy as np
import pytest

from paretolab.common.algorithms import operators
from paretolab.common.problem.space import Space
from paretolab.common.problem.variables import Variable

MANY = 20_000
METALS = Variable("metal", "choice", 0, 4, ("steel", "brass", "tin", "lead", "zinc"))


def reals(count, lower=0.0, upper=1.0):
    return [Variable(f"x{number}", "real", lower, upper) for number in range(count)]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def shares(values):
    return {value: count / len(values) for value, count in Counter(values).items()}


@pytest.mark.parametrize(("pool", "count"), [(3, 2), (4, 3), (6, 5), (50, 5)])
def test_donors_differ_from_each_other_and_from_the_target(pool, count, rng):
    targets = rng.integers(pool, size=2000)
    donors = operators.draw_donors(targets, pool, count, rng)
    assert donors.shape == (count, len(targets))
    assert set(donors.flat) == set(range(pool))
    assert (np.diff(np.sort(np.vstack([targets, donors]), axis=0), axis=0) > 0).all()


def test_every_order_of_donors_is_equally_likely(rng):
    donors = operators.draw_donors(np.full(MANY, 2), 5, 3, rng)
    expected = dict.fromkeys(itertools.permutations([0, 1, 3, 4], 3), 1 / 24)
    assert shares(list(map(tuple, donors.T.tolist()))) == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(
    ("strategy", "mutant"),
    [
        ("rand/1", 1 + (2 - 4) / 2),
        ("rand/2", 1 + (2 - 4) / 2 + (8 - 16) / 2),
        ("best/1", 1000 + (1 - 2) / 2),
        ("best/2", 1000 + (1 - 2) / 2 + (4 - 8) / 2),
        ("current-to-best/2", 100 + (1000 - 100) / 2 + (1 - 2) / 2),
    ],
)
def test_each_strategy_follows_its_formula(strategy, mutant, rng):
    donors = np.array([1.0, 2, 4, 8, 16])[: operators.DONORS[strategy], None, None]
    target, best = np.array([[100.0]]), np.array([[1000.0]])
    made = operators.mutate(strategy, target, donors, best, 0.5, Space(reals(1)), rng)
    assert made.tolist() == [[mutant]]


@pytest.mark.parametrize("CR", [0.0, 0.3, 1.0])
def test_binomial_crossover_takes_one_variable_always_and_the_rest_at_its_rate(CR, rng):
    taken = operators.crossover_mask("bin", MANY, CR, Space(reals(10)), rng)
    assert taken.any(axis=1).all()
    assert taken.mean(axis=0) == pytest.approx(0.1 + 0.9 * CR, abs=0.015)


@pytest.mark.parametrize("CR", [0.0, 0.6, 1.0])
def test_exponential_crossover_takes_one_cyclic_run_of_geometric_length(CR, rng):
    taken = operators.crossover_mask("exp", MANY, CR, Space(reals(6)), rng)
    starts = taken & ~np.roll(taken, 1, axis=1)
    assert (starts.sum(axis=1) == ~taken.all(axis=1)).all()
    at_least = [(taken.sum(axis=1) >= length).mean() for length in range(1, 7)]
    assert at_least == pytest.approx(CR ** np.arange(6), abs=0.015)
    assert np.ptp(taken.mean(axis=0)) < 0.02


@pytest.mark.parametrize("kind", ["bin", "exp"])
def test_the_variable_that_is_always_taken_is_never_a_fixed_one(kind, rng):
    space = Space([*reals(2, 3.0, 3.0), *reals(1)])
    assert operators.crossover_mask(kind, 100, 0.0, space, rng)[:, 2].all()


@pytest.mark.parametrize(("kind", "repaired"), [("clip", [0, 7, 10]), ("midpoint", [1, 7, 7])])
def test_clip_and_midpoint_move_only_stray_values(kind, repaired, rng):
    points, parents = np.array([[-5.0, 7, 12]]), np.array([[2.0, 3, 4]])
    space = Space(reals(3, 0.0, 10.0))
    assert operators.repair(kind, points, parents, space, rng).tolist() == [repaired]


def test_resample_spreads_stray_values_over_the_whole_range(rng):
    points = np.tile([-5.0, 17], (MANY, 1))
    repaired = operators.repair("resample", points, points, Space(reals(2, 10.0, 20.0)), rng)
    assert (repaired[:, 1] == 17).all()
    assert np.quantile(repaired[:, 0], [0, 0.25, 1]) == pytest.approx([10, 12.5, 20], abs=0.15)


def test_sbmac_children_are_mirrored_pairs_between_elite_and_virtual_parent(rng):
    elite, others = np.array([0.0, 10]), np.array([[1.0, 0], [2, 2], [9, 4]])
    virtual = np.array([4.0, 2])
    children = operators.sbmac(elite, others, MANY + 1, Space(reals(2, 0.0, 10.0)), rng)
    assert len(children) == MANY + 1
    alpha = (children - virtual) / (elite - virtual)
    assert ((alpha >= 0) & (alpha <= 1)).all()
    np.testing.assert_allclose(alpha[:-1:2] + alpha[1::2], 1)
    assert np.quantile(alpha, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.01)
    assert abs(np.corrcoef(alpha.T)[0, 1]) < 0.04


def test_sigma_falls_to_zero(rng):
    progress = np.linspace(0, 1, 6)
    means = np.array([operators.tvm_sigma(each, 8, MANY, rng).mean() for each in progress])
    # The mean of 1 − r^e over uniform r is e / (1 + e).
    exponent = (1 - progress) ** 8
    np.testing.assert_allclose(means, exponent / (1 + exponent), rtol=0.03)
    assert means[-1] == 0
    assert not operators.tvm_sigma(1.2, 8, 10, rng).any()


def test_time_variant_mutation_scales_with_each_range_and_stops_at_the_end(rng):
    space, points = Space([*reals(1), *reals(1, 0.0, 100.0)]), np.zeros((MANY, 2))
    moved = operators.time_variant_mutation(points, 0, 8, space, rng)
    assert moved.std(axis=0) == pytest.approx(np.array([1, 100]) / np.sqrt(3), rel=0.03)
    assert not operators.time_variant_mutation(points, 1, 8, space, rng).any()


@pytest.mark.parametrize(("base", "plus", "minus"), [(0, 4, 2), (2, 1, 0), (4, 0, 3)])
def test_a_difference_of_choices_does_not_depend_on_their_order(base, plus, minus, rng):
    donors = (np.full((MANY, 1), float(choice)) for choice in (base, plus, minus))
    moved = operators.add_difference(*donors, 0.3, Space([METALS]), rng)
    # A tenth are redrawn among all five.
    expected = dict.fromkeys(range(5), 0.02) | {base: 0.02 + 0.9 * 0.7, plus: 0.02 + 0.9 * 0.3}
    assert shares(moved[:, 0].tolist()) == pytest.approx(expected, abs=0.012)


def test_sbmac_never_invents_a_choice_between_its_parents(rng):
    children = operators.sbmac(np.zeros(1), np.array([[4.0], [2.0]]), MANY, Space([METALS]), rng)
    assert shares(children[:, 0].tolist()) == pytest.approx({0: 0.5, 2: 0.25, 4: 0.25}, abs=0.012)


def test_mutation_is_as_likely_to_reach_a_far_choice_as_a_near_one(rng):
    moved = operators.time_variant_mutation(np.zeros((MANY, 1)), 0, 8, Space([METALS]), rng)
    expected = dict.fromkeys(range(5), 0.1) | {0: 0.6}
    assert shares(moved[:, 0].tolist()) == pytest.approx(expected, abs=0.012)
