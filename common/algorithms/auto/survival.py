"""Which designs `auto` keeps, in what order, and how much each newcomer added."""

import moocore
import numpy as np

from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.pareto.population import Population
from paretolab.common.pareto.pruning import BLOCK, blocks, prune, scaled, shortfalls
from paretolab.common.util.arrays import Floats, Indices, Mask

# While constraints are relaxed, the strict order still fills one place in this many.
STRICT_EVERY = 3
# The gain of a newcomer that takes first place, where there is no front to measure it against.
FIRST_PLACE_GAIN = 0.01


def best_first(designs: Population, count: int, tolerance: float = 0.0) -> Indices:
    """The best `count` rows in order, counting a violation of up to `tolerance` as none."""
    strict = _best_within(designs, count, 0.0)
    if tolerance == 0:
        return strict
    place = np.full(len(designs), np.inf)
    place[_best_within(designs, count, tolerance)] = np.arange(len(strict))
    place[strict] = np.minimum(place[strict], np.arange(len(strict)) * (STRICT_EVERY - 1) + 0.5)
    return np.argsort(place, kind="stable")[:count]


def _accepted(designs: Population, tolerance: float) -> Mask:
    accepted = designs.violation <= tolerance
    return accepted & ~designs.lacks_objectives if tolerance else accepted


def _best_within(designs: Population, count: int, tolerance: float) -> Indices:
    accepted = _accepted(designs, tolerance)
    if accepted.all():
        return _by_objectives(designs.F, count)
    rows, rest = np.flatnonzero(accepted), np.flatnonzero(~accepted)
    if len(rows):
        rows = rows[_by_objectives(designs.F[rows], count)]
    rest = rest[np.argsort(designs.violation[rest], kind="stable")]
    return np.concatenate([rows, rest])[:count]


def _by_objectives(F: Floats, count: int) -> Indices:
    """The front, by what each point adds to it; then the later fronts; then repeated points."""
    leading = non_dominated(F)
    front = np.flatnonzero(leading)
    if len(front) > 1:
        front = front[prune(scaled(F[front]), count)]
    if len(front) == count:
        return front
    ascending = np.lexsort(F.T)
    rank = np.argsort(ascending) if F.shape[1] == 1 else moocore.pareto_rank(F)
    repeats_previous = (F[ascending[1:]] == F[ascending[:-1]]).all(axis=1)
    rank[ascending[1:][repeats_previous]] += len(F)
    order = np.argsort(rank, kind="stable")
    return np.concatenate([front, order[~leading[order]]])[:count]


def gains(designs: Population, newcomers: int, kept: Indices, tolerance: float) -> Floats:
    """What each of the first `newcomers` rows added to the others, given the rows that were kept.

    It is the distance, in scaled objectives, by which the nearest older design falls short of
    dominating it. Counting survivors instead would reward timid steps, which often survive.
    """
    gain = np.zeros(len(designs))
    accepted = _accepted(designs, tolerance)
    older = newcomers + np.flatnonzero(accepted[newcomers:])
    winners = kept[(kept < newcomers) & accepted[kept]]
    if not len(older) or designs.F.shape[1] == 1:
        gain[kept] = FIRST_PLACE_GAIN * np.linspace(1, 0, len(kept)) ** 2
        gain[designs.failed] = 0
    elif len(winners):
        rows = np.concatenate([winners, older])
        Z = scaled(designs.F[rows])
        for block in blocks(Z, BLOCK):
            new, old = block[block < len(winners)], block[block >= len(winners)]
            if len(old):
                gain[rows[new]] = np.sqrt(shortfalls(Z[new], Z[old]).min(axis=1))
    return gain[:newcomers]
