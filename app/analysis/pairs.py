"""What designs that differ only in certain variables show of those variables' effect."""

from typing import NamedTuple

import numpy as np

from paretolab.common.problem.space import Space
from paretolab.common.util.arrays import Floats, Indices, Mask

# A smaller step than this share of a real variable's range may be lost in a result's rounding.
LEAST_STEP = 0.05


class Ties(NamedTuple):
    """For each variable, what the pairs show."""

    has_effect: Mask  # two designs that differ only in it have different results
    pairs: Indices  # that differ in it, and at most in others without effect, with the same results
    places: Indices  # different results among those pairs; a plateau or a penalty is one place


def outcomes_of(results: Floats) -> Indices:
    """A number for each row, from 0 on, which two rows share if their results are identical."""
    return np.unique(_keys(results).sum(axis=1), return_inverse=True)[1]


def ties_among(space: Space, X: Floats, outcomes: Indices) -> Ties:
    """Compare different designs `X` by their `outcomes_of`."""
    keys = _keys(X)
    count = len(space)
    whole = keys.sum(axis=1)
    pairs_of = {column: _neighbours(whole - keys[:, column]) for column in space.free.tolist()}
    has_effect = np.zeros(count, bool)
    for column, (ones, others) in pairs_of.items():
        has_effect[column] = (outcomes[ones] != outcomes[others]).any()

    # If several variables have no effect, a search seldom changes just one of them.
    ones, others = _neighbours(outcomes)
    differences = X[ones] != X[others]
    together = differences[~differences[:, has_effect].any(axis=1)].any(axis=0)
    ones, others = _neighbours(whole - keys[:, together].sum(axis=1))
    if (outcomes[ones] == outcomes[others]).all():
        pairs_of |= dict.fromkeys(np.flatnonzero(together).tolist(), (ones, others))

    ties = Ties(has_effect, np.zeros(count, np.int64), np.zeros(count, np.int64))
    points = space.to_search(X)
    least_steps = LEAST_STEP * space.width
    least_steps[space.choices] = 0
    for column, (ones, others) in pairs_of.items():
        if len(ones) and not has_effect[column]:
            is_telling = abs(points[ones, column] - points[others, column]) > least_steps[column]
            ties.pairs[column] = is_telling.sum()
            ties.places[column] = len(np.unique(outcomes[ones[is_telling]]))
    return ties


def _keys(values: Floats) -> Indices:
    """A 64-bit hash of each value with its column, so that a sum of them stands for those columns.

    Designs that agree in all but one variable are then found by sorting, however many there are.
    """
    # Equal values must have equal bits, which -0.0 and the many NaNs do not.
    keys = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    odd = np.random.default_rng(0).integers(2**64, size=(3, values.shape[1]), dtype=np.uint64) | 1
    for factors in odd:
        keys = (keys ^ (keys >> 32)) * factors
    return keys.view(np.int64)


def _neighbours(groups: Indices) -> tuple[Indices, Indices]:
    """Pairs of rows: each with the next one of its group."""
    order = np.argsort(groups, kind="stable")
    is_same = groups[order[:-1]] == groups[order[1:]]
    return order[:-1][is_same], order[1:][is_same]
