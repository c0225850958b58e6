"""Thinning the reserve and choosing the user's front."""

import moocore
import numpy as np
import pytest

from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.pruning import blocks, prune
from paretolab.common.pareto.subset_selection import choose_front, thin

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
either = pytest.mark.parametrize("choose", [thin, choose_front])


def sphere(points, objectives, seed=0):
    F = abs(np.random.default_rng(seed).standard_normal((points, objectives)))
    return F / np.linalg.norm(F, axis=1, keepdims=True)


def line(x):
    return np.column_stack([x, 1 - x])


@either
@pytest.mark.parametrize("objectives", [2, 3, 5, 10])
@pytest.mark.parametrize("count", [1, 2, 3, 11, 60, 299, 300, 400])
def test_the_count_is_exact_and_the_extremes_are_in(choose, objectives, count):
    F = sphere(300, objectives)
    rows = choose(F, count)
    assert len(rows) == min(count, 300)
    assert (np.diff(rows) > 0).all()
    assert np.isin(F.argmin(axis=0), rows).sum() >= min(count, objectives)


@either
@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_units_change_nothing(choose, objectives):
    F = sphere(400, objectives)
    units = 2.0 ** np.linspace(-900, 1000, objectives).round()
    assert np.array_equal(choose(F, 30), choose(F * units, 30))


@either
def test_a_range_beyond_the_largest_float_is_handled(choose):
    F = (line(np.linspace(0, 1, 101)) * 2 - 1) * 1.7e308
    assert np.diff(choose(F, 11)).max() <= 20


def test_a_crowded_end_gets_no_more_points_than_the_rest():
    x = np.linspace(0, 1, 2000) ** 4
    gaps = np.diff(x[choose_front(line(x), 50)])
    assert gaps.max() < 1.5 * gaps.min()


def test_every_piece_of_a_broken_front_keeps_its_ends():
    x = np.concatenate([np.linspace(0, 0.2, 900), np.linspace(0.8, 1, 100)])
    chosen = x[choose_front(line(x), 20)]
    assert np.isin([0, 0.2, 0.8, 1], chosen).all()
    assert 8 <= (chosen < 0.5).sum() <= 12


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_choice_stands_for_the_front_better_than_thinning_or_chance(objectives):
    F, front = sphere(1000, objectives), sphere(2000, objectives, seed=1)
    chosen, thinned, random = (
        moocore.igd_plus(F[rows], ref=front)
        for rows in (choose_front(F, 40), thin(F, 40), np.arange(40))
    )
    assert chosen < thinned
    assert chosen < 0.8 * random


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_an_outlier_that_nothing_dominates_does_not_distort_the_choice(objectives):
    F = sphere(600, objectives)
    outlier = np.append([-1e-9], np.full(objectives - 1, 1e6) * (np.arange(objectives - 1) == 0))
    spoilt = np.vstack([F, outlier])
    rows = choose_front(spoilt, 41)
    assert 600 in rows
    without = moocore.igd_plus(F[choose_front(F, 40)], ref=F)
    assert moocore.igd_plus(spoilt[rows], ref=F) < 1.15 * without


def test_the_sparse_part_of_a_lopsided_front_is_not_taken_for_outliers():
    angles = np.append(np.linspace(0, 1e-7, 400), np.linspace(0.1, np.pi / 2, 30))
    F = np.column_stack([-angles, angles**2])
    assert (choose_front(F, 20) >= 400).sum() >= 15


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_of_two_near_twins_one_stays(objectives):
    F = sphere(400, objectives)
    F = F[choose_front(F, 30)]
    duplicates = F + 1e-6 * sphere(30, objectives, seed=2)
    duplicates /= np.linalg.norm(duplicates, axis=1, keepdims=True)
    kept = prune(np.vstack([F, duplicates]), 30)
    assert len(np.unique(kept % 30)) >= 26  # dropping at random would leave about 23


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_a_large_reserve_is_thinned_where_it_is_crowded(objectives):
    crowd = 1 + 0.01 * sphere(3000, objectives, seed=3)
    crowd /= np.linalg.norm(crowd, axis=1, keepdims=True)
    rows = thin(np.vstack([sphere(1000, objectives), crowd]), 2000)
    assert len(rows) == 2000
    assert (rows < 1000).sum() > 700


def test_blocks_hold_every_row_once():
    found = blocks(sphere(1000, 4), 100)
    assert max(map(len, found)) <= 100
    assert sorted(np.concatenate(found)) == list(range(1000))


@pytest.mark.parametrize("levels", [3, 6, 1000])
def test_the_filter_for_many_objectives_agrees_with_moocore_ties_and_repeats_included(levels):
    rng = np.random.default_rng(levels)
    F = np.round(levels * rng.dirichlet(np.ones(8), 5000) * rng.uniform(1, 3, (5000, 1)))
    F[rng.integers(5000, size=500)] = F[rng.integers(5000, size=500)]
    F[F.any(axis=1) & (rng.random(5000) < 0.01), 2] = np.inf
    expected = moocore.is_nondominated(F, keep_weakly=False)
    assert 1 < expected.sum() < 5000 and (non_dominated(F) == expected).all()
