"""Dominance by Deb's rules: feasible beats infeasible, and less violation beats more."""

import moocore
import numpy as np

from paretolab.common.pareto.population import Population
from paretolab.common.util.arrays import Floats, Indices, Mask


def no_worse(a: Population, b: Population) -> Mask:
    """Row by row: is `a` better than or equal to `b`?"""
    both_feasible = a.feasible & b.feasible
    return np.where(both_feasible, (a.F <= b.F).all(axis=1), a.violation <= b.violation)


def dominates(a: Population, b: Population) -> Mask:
    """Row by row: does `a` dominate `b`?"""
    return no_worse(a, b) & ~no_worse(b, a)


def non_dominated(F: Floats) -> Mask:
    """The rows that no other dominates. Of equal rows, only the first is marked."""
    if len(F) == 0 or F.shape[1] == 1:
        return np.equal(np.arange(len(F)), F.argmin() if len(F) else 0)
    return np.asarray(moocore.is_nondominated(F, keep_weakly=False), dtype=bool)


def front_of(population: Population) -> Population:
    """The feasible, non-dominated members, in their order."""
    feasible = np.flatnonzero(population.feasible)
    return population[feasible[non_dominated(population.F[feasible])]]


def ranks(population: Population) -> Indices:
    """0 for the best front, 1 for the next and so on; infeasible rows follow by violation."""
    feasible = population.feasible
    if feasible.all():
        return _pareto_ranks(population.F)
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
    distance = np.zeros(len(F))
    for column in F.T:
        order = column.argsort(kind="stable")
        values = column[order]
        if len(F) > 2 and values[-1] > values[0]:
            distance[order[1:-1]] += (values[2:] - values[:-2]) / (values[-1] - values[0])
        distance[order[:1]] = distance[order[-1:]] = np.inf
    return distance


def best_by_rank_and_crowding(population: Population, count: int) -> Indices:
    """Whole fronts while they fit, then the least crowded rows of the next."""
    if len(population) <= count:
        return np.arange(len(population))
    rank = ranks(population)
    last = np.partition(rank, count - 1)[count - 1]
    sure, tied = np.flatnonzero(rank < last), np.flatnonzero(rank == last)
    if population.violation[tied[0]] == 0:
        tied = tied[np.argsort(-crowding(population.F[tied]), kind="stable")]
    return np.concatenate([sure, tied[: count - len(sure)]])
