"""A problem without its code: all that the server, the run folder and the reports need."""

import contextlib
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import Struct

from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Evaluations, Population
from paretolab.common.problem.expressions import Limit
from paretolab.common.problem.variables import Variable
from paretolab.common.util.arrays import Floats, Mask

# What a constraint adds to a design's violation if the function stopped before it.
UNKNOWN_VIOLATION = 1.0


class Objective(Struct, frozen=True):
    name: str
    maximised: bool = False


class Constraint(Struct, frozen=True):
    """Holds when its value is at most 0, or, given a tolerance, within that of 0."""

    name: str
    tolerance: float | None = None
    is_limit: bool = False  # whether its name is a comparison, from which its value follows


class Spec(Struct, frozen=True, dict=True):
    name: str
    variables: tuple[Variable, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    vectorized: bool
    outputs: tuple[str, ...] = ()
    units: tuple[tuple[str, str], ...] = ()  # of results, by their names
    cores: int = 1
    seats: int | None = None
    keep: tuple[str, ...] = ()

    @cached_property
    def signs(self) -> Floats:
        """Multiplying by these turns the user's objectives into minimised ones, and back."""
        return np.array([-1.0 if objective.maximised else 1.0 for objective in self.objectives])

    @property
    def names(self) -> list[str]:
        columns: tuple[Variable | Objective | Constraint, ...]
        columns = (*self.variables, *self.objectives, *self.constraints)
        return [*(column.name for column in columns), *self.outputs]

    @cached_property
    def result_names(self) -> list[str]:
        """Those of the columns of F and G."""
        return self.names[len(self.variables) :]

    @cached_property
    def wanted_names(self) -> list[str]:
        """All that is looked for among the function's results."""
        named = (name for limit in self.limits.values() for name in limit.names)
        variables = {each.name for each in self.variables}
        return [*dict.fromkeys([*self.result_names, *(n for n in named if n not in variables)])]

    @cached_property
    def limits(self) -> dict[str, Limit]:
        """The constraints whose names read as comparisons."""
        found, known = {}, [name for name in self.names if not Limit.is_meant(name)]
        stepped = [each.name for each in self.variables if each.domain.discrete]
        for each in self.constraints:
            if each.tolerance is None and Limit.is_meant(each.name):
                with contextlib.suppress(InputError):
                    found[each.name] = Limit(each.name, known, stepped)
        return found

    @cached_property
    def variable_limits(self) -> dict[str, Limit]:
        """Those that can be checked before evaluating."""
        variables = {each.name for each in self.variables}
        limits = {each.name: self.limits[each.name] for each in self.constraints if each.is_limit}
        return {name: limit for name, limit in limits.items() if variables >= {*limit.names}}

    def unit_of(self, name: str) -> str:
        return self._units.get(name, "")

    @cached_property
    def _units(self) -> dict[str, str]:
        return {each.name: each.unit for each in self.variables if each.unit} | dict(self.units)

    def variable_values(self, X: Floats, names: Collection[str]) -> dict[str, Floats]:
        """The user's numbers, for the variables among `names`. `X` is a design, or rows of them."""
        return {
            each.name: each.domain.to_external_column(np.atleast_1d(X[..., column]))
            .astype(float)
            .reshape(X.shape[:-1])
            for column, each in enumerate(self.variables)
            if each.name in names and each.has_numbers
        }

    @property
    def row_bytes(self) -> int:
        """The size of one evaluated design, with its id and its violation or duration."""
        return 8 * (sum(self._widths) + 2)

    @property
    def _widths(self) -> tuple[int, int, int]:
        return len(self.variables), len(self.objectives), len(self.constraints) + len(self.outputs)

    def blank(self, count: int) -> Evaluations:
        """Rows that are yet to be filled in."""
        return Evaluations(np.empty(count, np.int64), *[np.empty((count, n)) for n in self._widths])

    def excess(self, G: Floats) -> Floats:
        """The constraints' columns, each above 0 where it is violated."""
        values = G[..., : len(self.constraints)]
        equalities, tolerances = self._equalities
        return np.where(equalities, abs(values) - tolerances, values)

    @cached_property
    def _equalities(self) -> tuple[Mask, Floats]:
        tolerances = [each.tolerance for each in self.constraints]
        is_equality = np.array([each is not None for each in tolerances], dtype=bool)
        return is_equality, np.array([each or 0.0 for each in tolerances])

    def usable(self, F: Floats, G: Floats) -> Mask:
        """The rows that have every value, or else a violated constraint and infinite objectives."""
        excess = self.excess(G)
        is_complete = np.isfinite(F).all(axis=-1) & np.isfinite(excess).all(axis=-1)
        is_cut_short = np.isinf(F).any(axis=-1) & ~np.isnan(F).any(axis=-1)
        is_violated = ((excess > 0) & np.isfinite(excess)).any(axis=-1)
        return np.asarray(is_complete | (is_cut_short & is_violated))

    def population(self, designs: Evaluations) -> Population:
        """Evaluated designs with their violations."""
        violation = np.zeros(len(designs))
        for column in self.excess(designs.G).T if self.constraints else ():
            # Clipped so that huge penalties cannot overflow.
            violation += np.where(np.isnan(column), UNKNOWN_VIOLATION, column.clip(0.0, 1e300))
        violation[designs.failed] = np.inf
        return Population(*designs.arrays, violation)

    def empty_population(self) -> Population:
        return self.population(self.blank(0))

    def by_objectives(self, designs: Population) -> Population:
        return designs[np.lexsort((designs.F * self.signs).T[::-1])]

    def to_numbers(self, designs: Evaluations) -> Floats:
        """Like `to_external`, but with a choice's position, and NaN for no value."""
        X = designs.X.copy()
        for column, variable in enumerate(self.variables):
            if variable.steps:
                X[:, column] = variable.domain.to_external_column(X[:, column])
        results = np.hstack([designs.F * self.signs, designs.G])
        return np.hstack([X, np.where(np.isinf(results), np.nan, results)])

    def to_external(self, designs: Evaluations) -> list[list[Any]]:
        """One row per design under `names`, as the user knows the values. None is no value."""
        results = np.hstack([designs.F * self.signs, designs.G])
        values = np.where(np.isfinite(results), results, np.array(None)).tolist()
        return [
            [each.domain.to_external(x) for each, x in zip(self.variables, row, strict=True)] + rest
            for row, rest in zip(designs.X.tolist(), values, strict=True)
        ]
