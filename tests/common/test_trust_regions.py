"""The surrogate's paths, its descents, and the shares of its sources."""

import numpy as np
import pytest
from support.designs import evaluated

import paretolab as pl
from paretolab.common.algorithms.surrogate import sources
from paretolab.common.algorithms.surrogate.descent import Starts, descend
from paretolab.common.algorithms.surrogate.paths import Paths
from paretolab.common.algorithms.surrogate.predictor import Guidance, Surrogate
from paretolab.common.algorithms.surrogate.sources import ProposalSource
from paretolab.common.problem.filters import Filters
from paretolab.common.problem.space import Space


def fitted(function, variables, count, **more):
    problem = pl.Problem(function, bounds=([0] * variables, [1] * variables), **more)
    space, rng = Space(problem.spec.variables), np.random.default_rng(1)
    known = evaluated(problem, space.sample(count, rng))
    return problem, Surrogate.fit(problem.spec, space, known, rng), rng


def wavy(x):
    return np.sin(7 * x[0]) * x[1] + np.log(x[2] + 0.1) + 0.05 * np.sin(60 * x[1])


@pytest.mark.parametrize(
    ("factor", "hint_count", "are_followed"), [(0.8, 80, True), (-0.8, 80, False), (0.8, 15, False)]
)
def test_hints_are_followed_if_they_agree_and_outnumber_the_results(
    factor, hint_count, are_followed
):
    problem, cheap = (
        pl.Problem(function, bounds=([0] * 3, [1] * 3), objectives=1)
        for function in (wavy, lambda x: factor * wavy(x) + 1)
    )
    space, rng = Space(problem.spec.variables), np.random.default_rng(1)
    known = evaluated(problem, space.sample(15, rng))
    guidance = Guidance(Filters(problem.spec, ()), evaluated(cheap, space.sample(hint_count, rng)))
    assert Surrogate.fit(problem.spec, space, known, rng, guidance).follows_hints == are_followed


def test_a_paths_slopes_are_those_of_its_values():
    _, surrogate, rng = fitted(wavy, 3, 80, objectives=1)
    process, encode = surrogate.objectives[0].process, surrogate.encode
    process.resolve_detail()
    paths, points = Paths(process, np.ones(5), rng), rng.uniform(-0.4, 0.4, (5, 3))

    def at(points):
        return paths(encode.of_points(points), encode.log_slopes(points))

    differences = [
        (at(points + step)[0] - at(points - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)
    ]
    assert at(points)[1] == pytest.approx(np.transpose(differences), abs=1e-3)


def test_paths_have_the_posteriors_mean_and_deviation():
    _, surrogate, rng = fitted(wavy, 3, 25, objectives=1)
    process, encode = surrogate.objectives[0].process, surrogate.encode
    points = np.tile([0.31, -0.42, 0.2], (10, 1))
    rows, log_slopes = encode.of_points(points), encode.log_slopes(points)
    drawn = np.concatenate(
        [Paths(process, np.ones(10), rng)(rows, log_slopes)[0] for _ in range(1000)]
    )
    mean, deviation = (each[0] for each in process.predict(rows))
    assert drawn.mean() == pytest.approx(mean, abs=0.1 * deviation)
    assert drawn.std() == pytest.approx(deviation, rel=0.2)


def descended(function, start, radius, targets=(0.0,), **more):
    _, surrogate, rng = fitted(function, len(start), 120, objectives=len(targets), **more)
    starts = Starts(np.array([start]), np.zeros(1, int), np.array([targets]), np.array([radius]))
    return descend(surrogate, starts, rng)[0]


def test_a_descent_ends_on_its_constraint_in_many_variables():
    weights = np.linspace(1, 2, 20)
    x = descended(lambda x: ([weights @ x], [8 - x.sum()]), [0.6] * 20, 0.5, constraints=1)
    assert x.sum() == pytest.approx(8, abs=0.05)
    assert weights @ x < 10  # 9.47 at best, and 12 with all alike


def test_a_descent_finds_a_small_feasible_region():
    def function(x):
        return [x[0]], [np.square(x - 0.7).sum() - 0.1**2]

    x = descended(function, [0.5] * 10, 0.3, constraints=1)
    assert np.linalg.norm(x - 0.7) < 0.12


def test_a_descent_keeps_another_objective_to_its_target():
    x = descended(lambda x: [x[0] + x[1], 1 - x[0] + x[1]], [0.5, 0.5], 0.5, targets=(0.0, 0.7))
    assert x == pytest.approx([0.3, 0], abs=0.02)


def test_a_descent_stays_within_its_radius():
    x = descended(lambda x: x.sum(), [0.5] * 8, 0.05)
    assert x == pytest.approx(0.45, abs=0.005)


def test_shares_follow_recent_gains_however_large_the_first_were():
    learned, everyone = sources.first_records(), np.arange(len(ProposalSource)).repeat(5)
    learned = sources.credited(learned, everyone, 1e4 * (everyone == ProposalSource.WIDE), 0.8, 30)
    for _ in range(8):
        learned = sources.credited(
            learned, everyone, 1e-3 * (everyone == ProposalSource.CLOSE), 0.8, 30
        )
    shares = sources.shares(learned, adapts=True, boldness=0, most_guided=1)
    assert shares.argmax() == ProposalSource.CLOSE and shares.min() > 0.03
    assert shares.sum() == pytest.approx(1)


def test_boldness_and_a_large_budget_override_the_records():
    first = sources.first_records()
    assert sources.shares(first, True, 1, 1)[ProposalSource.BOLD] == 0.5
    assert sources.shares(first, True, 1, 0.35)[ProposalSource.PLAIN] == pytest.approx(0.65)
