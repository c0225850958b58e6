"""A problem without its code: all that the server, the run folder and the reports need."""

import contextlib
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import Struct

from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Population
from paretolab.common.problem.expressions import Limit
from paretolab.common.problem.variables import Variable
from paretolab.common.record import Evaluations, Status
from paretolab.common.util.arrays import Floats, Indices, Mask, all_finite, any_of

# What a constraint adds to a design's violation if the function stopped before it.
UNKNOWN_VIOLATION = 1.0


class Objective(Struct, frozen=True):
    """A result that is minimised or maximised."""

    name: str
    maximised: bool = False


class Constraint(Struct, frozen=True):
    """Holds when its value is at most 0, or, given a tolerance, within that of 0."""

    name: str
    tolerance: float | None = None
    is_limit: bool = False  # whether its name is a comparison, from which its value follows


class Spec(Struct, frozen=True, dict=True):
    """What a problem declares. It is stored and sent, and holds no code."""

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
    memory: int | None = None  # the bytes that one evaluation needs

    @cached_property
    def signs(self) -> Floats:
        """Multiplying by these turns the user's objectives into minimised ones, and back."""
        return np.array([-1.0 if objective.maximised else 1.0 for objective in self.objectives])

    @property
    def names(self) -> list[str]:
        """The columns of a table of designs: the variables, and then the results."""
        columns: tuple[Variable | Objective | Constraint, ...]
        columns = (*self.variables, *self.objectives, *self.constraints)
        return [*(column.name for column in columns), *self.outputs]

    @cached_property
    def result_names(self) -> tuple[str, ...]:
        """The objectives, constraints and outputs. An array of *results* has these columns."""
        return tuple(self.names[len(self.variables) :])

    @cached_property
    def result_set(self) -> frozenset[str]:
        """The same names, for looking one up."""
        return frozenset(self.result_names)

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
        variables = [each.name for each in self.variables]
        for each in self.constraints:
            if each.tolerance is None and Limit.is_meant(each.name):
                with contextlib.suppress(InputError):
                    found[each.name] = Limit(each.name, known, variables)
        return found

    @property
    def limit_names(self) -> set[str]:
        """The constraints whose values are worked out from their names, and are not returned."""
        return {each.name for each in self.constraints if each.is_limit}

    @cached_property
    def variable_limits(self) -> dict[str, Limit]:
        """Those that can be checked before evaluating."""
        variables = {each.name for each in self.variables}
        limits = {each.name: self.limits[each.name] for each in self.constraints if each.is_limit}
        return {name: limit for name, limit in limits.items() if variables >= {*limit.names}}

    def unit_of(self, name: str) -> str:
        """The declared unit of a variable or a result, or an empty text."""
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
        return 8 * (len(self.variables) + len(self.result_names) + 2)

    def no_designs(self) -> Floats:
        """An array of designs that has no rows."""
        return np.empty((0, len(self.variables)))

    def no_evaluations(self) -> Evaluations:
        """A record that has no rows."""
        nothing, results = np.empty(0, np.int64), np.empty((0, len(self.result_names)))
        return Evaluations.of(nothing, self.no_designs(), nothing, self.result_names, results)

    def split(self, results: Floats) -> tuple[Floats, Floats, Floats]:
        """The objectives, the constraints and the outputs among results."""
        first_constraint = len(self.objectives)
        first_output = first_constraint + len(self.constraints)
        return (
            results[..., :first_constraint],
            results[..., first_constraint:first_output],
            results[..., first_output:],
        )

    def excess(self, G: Floats) -> Floats:
        """The constraints' values, each above 0 where it is violated."""
        equalities, tolerances = self._equalities
        return np.where(equalities, abs(G) - tolerances, G)

    @cached_property
    def _equalities(self) -> tuple[Mask, Floats]:
        tolerances = [each.tolerance for each in self.constraints]
        is_equality = np.array([each is not None for each in tolerances], dtype=bool)
        return is_equality, np.array([each or 0.0 for each in tolerances])

    def status_of(self, results: Floats, is_cut_short: bool | Mask) -> Indices:
        """The `Status` of evaluations with these results.

        Values may be missing only beside a violated constraint, and only if the function stopped
        there on purpose. It shows that by leaving them out, which is `is_cut_short`, or by
        returning an infinite objective.
        """
        F, G, _ = self.split(results)
        excess = self.excess(G)
        is_complete = np.isfinite(F).all(axis=-1) & np.isfinite(excess).all(axis=-1)
        has_infinite_objective = np.isinf(F).any(axis=-1) & ~np.isnan(F).any(axis=-1)
        is_violated = ((excess > 0) & np.isfinite(excess)).any(axis=-1)
        has_stopped = is_violated & (is_cut_short | has_infinite_objective)
        otherwise = np.where(has_stopped, Status.STOPPED.value, Status.FAILED.value)
        return np.where(is_complete, Status.OK.value, otherwise)

    def population(self, evaluations: Evaluations) -> Population:
        """The evaluated designs, with the objectives and the violations that their values give."""
        results = evaluations.columns(self.result_names)
        return self.scored(evaluations.ids, evaluations.X, evaluations.status, results)

    def scored(self, ids: Indices, X: Floats, status: Indices, results: Floats) -> Population:
        """Like `population`, from the arrays themselves."""
        is_ordinary = not any_of(status) and all_finite(results)
        if not is_ordinary:
            is_void = (status == Status.FAILED.value) | (status == Status.WITHDRAWN.value)
            results = np.where(np.isfinite(results) & ~is_void[:, None], results, np.nan)
        objectives, G, outputs = self.split(results)
        F, violation = objectives * self.signs, self._violation(G)
        if not is_ordinary:
            F[status != Status.OK.value] = np.inf
            violation[is_void] = np.inf
        return Population(ids, X, F, G, outputs, status, violation)

    def _violation(self, G: Floats) -> Floats:
        violation = np.zeros(len(G))
        if self.constraints:
            for column in self.excess(G).T:
                # Clipped so that huge penalties cannot overflow.
                violation += np.where(np.isnan(column), UNKNOWN_VIOLATION, column.clip(0.0, 1e300))
        return violation

    def empty_population(self) -> Population:
        """A population that has no rows."""
        return self.population(self.no_evaluations())

    def results_of(self, designs: Population) -> Floats:
        """Their results in the user's signs, with NaN for no value."""
        objectives = np.where(designs.lacks_objectives[:, None], np.nan, designs.F * self.signs)
        return np.hstack([objectives, designs.G, designs.outputs])

    def by_objectives(self, designs: Population) -> Population:
        """The designs sorted by their objectives, as the user sees them."""
        return designs[np.lexsort((designs.F * self.signs).T[::-1])]

    def to_numbers(self, designs: Population) -> Floats:
        """Like `to_external`, but with a choice's position, and NaN for no value."""
        X = designs.X.copy()
        for column, variable in enumerate(self.variables):
            if variable.steps:
                X[:, column] = variable.domain.to_external_column(X[:, column])
        return np.hstack([X, self.results_of(designs)])

    def to_external(self, designs: Population) -> list[list[Any]]:
        """One row per design under `names`, as the user knows the values. None is no value."""
        results = self.results_of(designs)
        values = np.where(np.isfinite(results), results, np.array(None)).tolist()
        return [
            [each.domain.to_external(x) for each, x in zip(self.variables, row, strict=True)] + rest
            for row, rest in zip(designs.X.tolist(), values, strict=True)
        ]
