"""Chooses among designs by filters and weights. The report's script follows the same rules."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real as Number
from typing import NamedTuple

import numpy as np

from paretolab.analysis.knee import knee_of
from paretolab.common.errors import InputError, unknown
from paretolab.common.pareto.dominance import front_of, ranks
from paretolab.common.pareto.population import Population, join
from paretolab.common.pareto.pruning import scaled
from paretolab.common.problem.filters import Filters
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Indices, Mask


class Candidates(NamedTuple):
    """The designs among which to choose, within some filters."""

    designs: Population
    off_front: int = 0  # how many of them are not on the front
    left_out: int = 0  # further non-dominated designs, for which the front had no room


class Preferences:
    """Filters that a design must pass, such as "sag <= 5", and weights that order the rest."""

    def __init__(
        self, spec: Spec, filters: Sequence[str] = (), weights: Mapping[str, float] | None = None
    ) -> None:
        self._spec = spec
        self._filters = Filters(spec, filters)
        self._weights = None if weights is None else self._read_weights(weights)

    def _read_weights(self, weights: Mapping[str, float]) -> Floats:
        names = [each.name for each in self._spec.objectives]
        if not isinstance(weights, Mapping):
            raise InputError(f"weights map objectives to numbers, as in {{{names[0]!r}: 2}}.")
        for name, weight in weights.items():
            if name not in names:
                raise unknown("objective", name, names)
            if not isinstance(weight, Number) or not 0 <= weight < math.inf:
                raise InputError(f"The weight of {name} must be 0 or more, not {weight!r}.")
        if not any(weights.values()):
            raise InputError("Give at least one objective a weight above 0.")
        return np.array([weights.get(name, 0.0) for name in names], dtype=float)

    def allows(self, designs: Population) -> Mask:
        """The rows that pass every filter."""
        return self._filters.allows(designs)

    def candidates(self, front: Population, evaluated: Iterable[Population]) -> Candidates:
        """The feasible designs that pass the filters, and that no other of those dominates.

        A filter such as "width <= 5" can rule out the very designs that beat another, and so
        gives a front of its own. If the filters only cut a part from the run's front, that part
        is the answer, since it is a well-spread choice already.
        """
        part = front[self.allows(front)]
        if not self._filters:
            return Candidates(part)
        best = part  # they come first, and so win any tie
        for designs in evaluated:
            best = front_of(join([best, designs[self.allows(designs)]]))
        others = best[~np.isin(best.ids, front.ids)]
        are_dominated = ((f >= front.F).all(axis=1).any() for f in others.F)
        if len(part) and not any(are_dominated):
            return Candidates(part, left_out=len(others))
        return Candidates(self._spec.by_objectives(best), off_front=len(others))

    def best_first(self, designs: Population) -> Indices:
        """The rows that pass, by their worst weighted objective, each scaled over them.

        A weighted sum would reach only a concave front's ends. Without weights, the knee leads.
        Designs that are dominated or infeasible, as their means can show, come last.
        """
        rows = np.flatnonzero(self.allows(designs) & ~designs.lacks_objectives)
        if not (knee := knee_of(designs.F[rows])):
            return rows
        Z = scaled(designs.F[rows])
        worst = (Z * (1.0 if self._weights is None else self._weights)).max(axis=1)
        if self._weights is None and knee.bulges:
            worst = np.zeros(len(rows))
        passing = designs[rows]
        return rows[np.lexsort((Z.sum(axis=1), worst, ranks(passing) > 0, ~passing.feasible))]
