"""Chooses among designs by filters and weights. The report's script follows the same rules."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real as Number
from typing import NamedTuple

import numpy as np

from paretolab.analysis.knee import knee_of
from paretolab.common.errors import InputError, unknown
from paretolab.common.pareto.dominance import front_of, ranks
from paretolab.common.pareto.population import Population, join
from paretolab.common.pareto.pruning import scaled
from paretolab.common.problem.expressions import Limit
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.units import convert
from paretolab.common.util.arrays import Floats, Indices, Mask

Test = Callable[[Population], Mask]
_WITH_UNIT = re.compile(r"(.+?)\s*([<>]=?|[≤≥])\s*([-+]?[\d.]+(?:e[-+]?\d+)?) *([^\d\s<>].*)", re.I)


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
        self._spec, self._tests = spec, []
        texts = [filters] if isinstance(filters, str) else filters
        for text in texts:
            if not isinstance(text, str) or isinstance(filters, Mapping):
                raise InputError("limits are texts, such as ['sag <= 5', 'alloy = steel'].")
            try:
                self._tests.append(self._equality(text) or self._comparison(text))
            except InputError as error:
                raise InputError(f"The filter {text[:100]!r}: {error}") from None
        self._weights = None if weights is None else self._read_weights(weights)

    def _equality(self, text: str) -> Test | None:
        """Such as `alloy = steel | brass`."""
        spec = self._spec
        for column, variable in enumerate(spec.variables):
            found = re.fullmatch(rf"\s*{re.escape(variable.name)}\s*==?\s*(.*?)\s*", text, re.S)
            if found and variable.labels:
                labels = [str(label) for label in variable.labels]
                wanted = [found[1]] if found[1] in labels else re.split(r"\s*\|\s*", found[1])
                wanted = [each if each in labels else each.strip("'\"") for each in wanted]
                for each in {*wanted} - {*labels}:
                    raise unknown(f"choice for {variable.name}", each, labels)
                positions = [*map(labels.index, wanted)]
                return lambda designs: np.isin(designs.X[:, column], positions)
        return None

    def _comparison(self, text: str) -> Test:
        spec = self._spec
        if (found := _WITH_UNIT.fullmatch(text.strip())) and (unit := spec.unit_of(found[1])):
            number = convert(float(found[3]), found[4], unit) if found[3].count(".") < 2 else None
            text = text if number is None else f"{found[1]} {found[2]} {number!r}"
        if found := re.fullmatch(r"([^<>=]+)==?([^<>=]+)", text):
            text = f"{found[2]} <= {found[1]} <= {found[2]}"
        if not re.search("[<>≤≥]", text):
            raise InputError("Write a comparison, such as 'sag <= 5' or 'alloy = steel'.")
        names = [name for name in spec.names if name not in spec.limits]
        limit = Limit(text, names)
        for name in limit.names:
            if name not in names:
                raise unknown("name", name, names)
            if any(each.name == name and not each.has_numbers for each in spec.variables):
                raise InputError(f"{name}'s choices are not numbers. Write {name} = A | B.")

        def holds(designs: Population) -> Mask:
            values = dict(zip(spec.names, spec.to_numbers(designs).T, strict=True))
            return limit(values | spec.variable_values(designs.X, limit.names)) <= 0

        return holds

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
        passes = np.ones(len(designs), bool)
        for test in self._tests:
            passes &= test(designs)
        return passes

    def candidates(self, front: Population, evaluated: Iterable[Population]) -> Candidates:
        """The feasible designs that pass the filters, and that no other of those dominates.

        A filter such as "width <= 5" can rule out the very designs that beat another, and so
        gives a front of its own. If the filters only cut a part from the run's front, that part
        is the answer, since it is a well-spread choice already.
        """
        part = front[self.allows(front)]
        if not self._tests:
            return Candidates(part)
        best = part  # they come first, and so win any tie
        for designs in evaluated:
            best = front_of(join([best, designs[self.allows(designs)]]))
        others = best[~np.isin(best.ids, front.ids)]
        if len(part) and not any((f >= front.F).all(axis=1).any() for f in others.F):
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
