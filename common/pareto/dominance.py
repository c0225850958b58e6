"""Dominance by Deb's rules: feasible beats infeasible, and less violation beats more."""

import moocore
import numpy as np

from paretolab.common.pareto.population import Population
from paretolab.common.util.arrays import Floats, Indices, Mask, any_of

# From these sizes on, comparing 64 rivals in one operation beats moocore's pairwise search.
MANY_OBJECTIVES, MANY_POINTS = 7, 4000
RIVALS = 1024  # at a time


def no_worse(a: Population, b: Population) -> Mask:
    """Row by row: is `a` better than or equal to `b`?"""
    both_feasible = a.feasible & b.feasible
    return np.where(both_feasible, (a.F <= b.F).all(axis=1), a.violation <= b.violation)


def dominates(a: Population, b: Population) -> Mask:
    """Row by row: does `a` dominate `b`?"""
    return no_worse(a, b) & ~no_worse(b, a)


def non_dominated(F: Floats) -> Mask:
    """The rows that no other dominates. Of equal rows, only the first is marked."""
    if len(F) == 0:
        return np.zeros(0, dtype=bool)
    if F.shape[1] == 1:
        return np.equal(np.arange(len(F)), F.argmin())
    if F.shape[1] >= MANY_OBJECTIVES and len(F) >= MANY_POINTS:
        return _non_dominated_by_bitsets(F)
    return np.asarray(moocore.is_nondominated(F, keep_weakly=False), dtype=bool)


def _non_dominated_by_bitsets(F: Floats) -> Mask:
    """In lexical order with stable ties, a rival dominates if it comes first in every objective."""
    order = np.lexsort(F.T[::-1])
    places = np.argsort(np.argsort(F[order].T, axis=1, kind="stable"), axis=1)
    bits = np.packbits(np.eye(RIVALS, dtype=bool), axis=1).view(np.uint64)
    found = np.zeros(len(F), dtype=bool)
    open_rows = np.arange(len(F))
    while len(open_rows):
        rivals = open_rows[:RIVALS]
        dominators = np.full((len(open_rows), bits.shape[1]), ~np.uint64(0))
        for place in places:
            # Row k is the set of the k best rivals in this objective.
            best = np.zeros((len(rivals) + 1, bits.shape[1]), np.uint64)
            np.cumsum(bits[np.argsort(place[rivals])], axis=0, out=best[1:])
            ahead = np.cumsum(np.bincount(place[rivals] + 1, minlength=len(F)))
            dominators &= best.take(ahead[place[open_rows]], axis=0)
        is_free = np.asarray(~dominators.any(axis=1))
        found[order[rivals]] = is_free[:RIVALS]
        open_rows = open_rows[RIVALS:][is_free[RIVALS:]]
    return found


def front_of(population: Population) -> Population:
    """The feasible, non-dominated members, in their order."""
    feasible = np.flatnonzero(population.feasible)
    return population[feasible[non_dominated(population.F[feasible])]]


def ranks(population: Population) -> Indices:
    """0 for the best front, 1 for the next and so on; infeasible rows follow by violation."""
    if not any_of(population.violation):
        return _pareto_ranks(population.F)
    feasible = population.feasible
    rank = np.empty(len(population), dtype=np.int64)
    rank[feasible] = _pareto_ranks(population.F[feasible])
    rank[~feasible] = feasible.sum() + _pareto_ranks(population.violation[~feasible, None])
    return rank


def _pareto_ranks(F: Floats) -> Indices:
    if len(F) == 0 or F.shape[1] == 1:
        return np.unique(F[:, 0], return_inverse=True)[1]
    return np.asarray(moocore.pareto_rank(F), dtype=np.int64)


def crowding(F: Floats) -> Floats:
    """NSGA-II's crowding distance within one front; infinite at each objective's ends."""
    if len(F) <= 2:
        return np.full(len(F), np.inf)
    distance = np.zeros(len(F))
    for column in F.T:
        order = column.argsort(kind="stable")
        values = column.take(order)
        if values[-1] > values[0]:
            distance[order[1:-1]] += (values[2:] - values[:-2]) / (values[-1] - values[0])
        distance[order[0]] = distance[order[-1]] = np.inf
    return distance


def best_by_rank_and_crowding(population: Population, count: int) -> Indices:
    """Whole fronts while they fit, then the least crowded rows of the next."""
    if len(population) <= count:
        return np.arange(len(population))
    rank = ranks(population)
    last = np.bincount(rank).cumsum().searchsorted(count)
    [sure] = (rank < last).nonzero()
    [tied] = (rank == last).nonzero()
    if population.violation[tied[0]] == 0:
        tied = tied[(-crowding(population.F.take(tied, axis=0))).argsort(kind="stable")]
    return np.concatenate([sure, tied[: count - len(sure)]])
