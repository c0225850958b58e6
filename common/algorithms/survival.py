"""Which designs `auto` keeps, and in what order."""

import moocore
import numpy as np

from paretolab.common.arrays import Floats, Indices
from paretolab.common.population import Population
from paretolab.common.pruning import prune, scaled, tilted

SLOPE = 0.002


def best_first(designs: Population, count: int) -> Indices:
    """The best `count` rows in order: the feasible by their objectives, then by violation."""
    feasible, infeasible = np.flatnonzero(designs.feasible), np.flatnonzero(~designs.feasible)
    infeasible = infeasible[np.argsort(designs.violation[infeasible], kind="stable")]
    if len(feasible):
        feasible = feasible[_by_objectives(designs.F[feasible], count)]
    return np.concatenate([feasible, infeasible])[:count]


def _by_objectives(F: Floats, count: int) -> Indices:
    if F.shape[1] == 1:
        return np.argsort(F[:, 0], kind="stable")[:count]
    Z = tilted(scaled(F, 0.75), SLOPE)
    rank = moocore.pareto_rank(Z)
    order = np.argsort(rank, kind="stable")
    leaders = np.count_nonzero(rank == rank[order[0]])
    front = order[:leaders]
    return np.concatenate([front[prune(scaled(Z[front]), count)], order[leaders:count]])
