"""The indicators, on cases worked by hand and against pymoo."""

import math

import moocore
import numpy as np
import pytest
from pymoo.indicators.gd import GD
from pymoo.indicators.igd import IGD
from pymoo.indicators.igd_plus import IGDPlus

from paretolab.common import indicators
from paretolab.common.errors import InputError
from paretolab.common.indicators import (
    convergence,
    diversity,
    hypervolume,
    i_r2,
    igd,
    igd_plus,
    nps,
)

LINE = np.linspace([0, 4], [4, 0], 5)


def sphere(points, objectives):
    directions = np.abs(np.random.default_rng(1).normal(size=(points, objectives)))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [1, 2, 5])
@pytest.mark.parametrize(("ours", "theirs"), [(convergence, GD), (igd, IGD), (igd_plus, IGDPlus)])
def test_distances_match_pymoo(ours, theirs, objectives):
    rng = np.random.default_rng(1)
    F, reference = rng.random((30, objectives)) + 0.1, rng.random((50, objectives))
    assert ours(F, reference) == pytest.approx(theirs(reference)(F))


def test_diversity_counts_uneven_gaps_and_missing_ends():
    assert diversity(LINE[[2, 0, 4]], LINE) == pytest.approx(0)
    # In steps of the line: gaps 1 and 2, each 0.5 from their mean, and 1 short of the last end.
    assert diversity(LINE[[3, 0, 1]], LINE) == pytest.approx((1 + 0.5 + 0.5) / (1 + 3))
    assert diversity(LINE[[1]], LINE) == 1


def test_diversity_with_three_objectives():
    corners = np.eye(3)
    assert diversity(corners, corners) == pytest.approx(0)
    assert diversity(corners[:2], corners) == pytest.approx(1 / 3)
    assert diversity(corners[:1], corners) == 1


def test_hypervolume_worked_by_hand():
    dominated, outside = [3, 3], [0, 5]
    assert hypervolume([[1, 3], [2, 1], dominated, outside], [4, 4]) == 3 + 6 - 2
    assert hypervolume([[3], [1]], [4]) == 3
    assert hypervolume([outside], [4, 4]) == 0


@pytest.mark.parametrize(("points", "objectives"), [(310, 6), (55, 8), (30, 10)])
def test_estimated_hypervolume_is_close_and_repeatable_on_unequal_scales(points, objectives):
    scales = 10.0 ** np.arange(objectives)
    F, corner = sphere(points, objectives) * scales, 1.1 * scales
    assert not indicators.hypervolume_is_exact(points, objectives)
    assert hypervolume(F, corner) == pytest.approx(moocore.hypervolume(F, corner), rel=0.01)
    assert hypervolume(F, corner) == hypervolume(F, corner)


def test_hypervolume_of_a_large_set_with_ten_objectives():
    F, corner = sphere(1000, 10), np.full(10, 1.1)
    assert hypervolume(F[:20], corner) < hypervolume(F, corner) < 1.1**10


def test_nps_counts_distinct_non_dominated_points():
    assert nps([[1, 3], [1, 3], [2, 1], [2, 2]]) == 2
    assert nps([[2], [1], [1]]) == 1


def test_i_r2_drops_points_beyond_the_upper_bound():
    best_in_one_but_outside = [0, 11]
    alone = i_r2([[5, 5]], [0, 0], [10, 10], 1)
    assert i_r2([[5, 5], best_in_one_but_outside], [0, 0], [10, 10], 1) == alone
    assert i_r2([[5, 5], [0, 10]], [0, 0], [10, 10], 1) < alone


@pytest.mark.parametrize("F", [[], np.empty((0, 2)), [[math.inf, math.inf]], [[math.nan, 0]]])
def test_an_empty_or_failed_front_gets_the_worst_value(F):
    for distance in (convergence, diversity, igd, igd_plus):
        assert distance(F, LINE) == math.inf
    assert i_r2(F, [0, 0], [1, 1], 1) == math.inf
    assert hypervolume(F, [1, 1]) == nps(F) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: igd([[1, 2, 3]], LINE), "2 objectives"),
        (lambda: igd(LINE, None), "reference front is empty"),
        (lambda: hypervolume(LINE, [5, math.inf]), "finite"),
        (lambda: i_r2(LINE, [0, 5], [5, 5], 1), "below its upper"),
    ],
)
def test_wrong_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
