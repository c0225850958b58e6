"""A problem without its code: all that the server, the run folder and the reports need."""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Population
from paretolab.common.problem.expressions import (
    Expression,
    Term,
    Vocabulary,
    names_behind,
    plain_name,
    terms_in,
)
from paretolab.common.problem.inputs import Constants, Inputs, LoadCase
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.variables import Variable
from paretolab.common.record import DataPoints, Evaluations, Status
from paretolab.common.util.arrays import Floats, Indices, Mask, all_finite, any_of

# What a constraint adds to a design's violation if the function stopped before it.
UNKNOWN_VIOLATION = 1.0


def utilisation_of(limit: str) -> str:
    """The name under which an evaluation records 1 + the excess of a limit on its arrays.

    No other recorded number tells how such a limit stands in one load case, or on one PC.
    """
    return f"utilisation of {limit}"


class Objective(Struct, frozen=True):
    """A result that is minimised or maximised."""

    name: str
    maximised: bool = False
    is_formula: bool = False  # whether its name is an expression, from which its value follows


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
    arrays: tuple[tuple[str, int], ...] = ()  # with their sizes. Their elements are variables
    constants: Constants = ()
    derived: tuple[tuple[str, str], ...] = ()  # with their expressions
    cases: tuple[LoadCase, ...] = ()
    combine: tuple[tuple[str, str], ...] = ()  # how a name's cases give one value, if not the worst
    returned: tuple[str, ...] = ()  # with cases, the results of one call, such as `stress`
    candidates: str = ""  # a digest of the only designs that may be evaluated, if there are such
    # The variables that a study has added, or given other values. Run folders have the other name.
    study_variables: tuple[str, ...] = field(default=(), name="loosened")
    keeps_all_files: bool = False  # of every design, feasible or not. A study may ask for that
    measured: tuple[tuple[str, DataPoints], ...] = ()
    # The results that are declared to be arrays or curves. Others may turn out to be.
    array_results: tuple[str, ...] = ()

    @cached_property
    def inputs(self) -> Inputs:
        """The variables, the constants and the derived values."""
        return Inputs(self.variables, self.arrays, self.constants, self.derived, self.cases)

    @property
    def calls(self) -> int:
        """How many evaluations a design takes."""
        return len(self.cases) or 1

    @cached_property
    def signs(self) -> Floats:
        """Multiplying by these turns the user's objectives into minimised ones, and back."""
        return np.array([-1.0 if objective.maximised else 1.0 for objective in self.objectives])

    @property
    def names(self) -> list[str]:
        """The variables, and then the results. A variable that is an objective is there twice."""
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
    def headings(self) -> list[str]:
        """The columns of a table of designs: the variables, the other results and the constants."""
        return [*dict.fromkeys([*self.inputs.headings, *self.result_names]), *self.inputs.constants]

    @cached_property
    def wanted_names(self) -> list[str]:
        """All that is looked for among the function's results, or among a design's cases'."""
        if self.cases:
            return [case.column(name) for name in self.returned for case in self.cases]
        named = (n for each in self.computations.values() for n in each.names)
        return [
            n for n in dict.fromkeys([*self.result_names, *named]) if n not in self.inputs.names
        ]

    @cached_property
    def by_case_results(self) -> list[str]:
        """The returned and derived values that have a column for each load case."""
        derived = (name for name in self.inputs.derived if name in self.inputs.by_case)
        return [*self.returned, *derived]

    @cached_property
    def computed_names(self) -> set[str]:
        """The results that are worked out from other values, and are not returned."""
        if self.cases:
            return {*self.result_names} - {*self.wanted_names}
        return {*self.limit_names, *self.formulas, *self.inputs.derived}

    @cached_property
    def given_results(self) -> list[str]:
        """The results that are variables or derived values."""
        return [name for name in self.result_names if name in self.inputs.names]

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """The vocabulary in which its limits and its objectives are read."""
        formulas = {each.name for each in self.objectives if each.is_formula}
        names = [name for name in self.names if name not in formulas and not Limit.is_meant(name)]
        return self.vocabulary_for(self.result_names, names)

    def vocabulary_for(self, texts: Iterable[str], results: Iterable[str]) -> Vocabulary:
        """The vocabulary for texts that may name these results, besides the inputs and arrays."""
        cases = [case.name for case in self.cases]
        measured = {each for name, _ in self.measured for each in (name, plain_name(name, cases))}
        vocabulary = self.inputs.vocabulary_for(texts, [*results, *measured, *self.array_results])
        return dataclasses.replace(
            vocabulary, measured=frozenset(measured), array_results=self.array_results
        )

    @cached_property
    def plain_results(self) -> set[str]:
        """All that is looked for among one call's results, in any load case."""
        return {*(self.returned if self.cases else self.wanted_names)}

    @cached_property
    def terms(self) -> dict[str, Term]:
        """The results that follow from arrays and curves, and the terms within those."""
        texts = sorted(name for name in self.plain_results if "(" in name)
        if not texts:
            return {}
        names = [*self.vocabulary.names, *self.returned]
        return terms_in(texts, dataclasses.replace(self.vocabulary, names=names))

    @cached_property
    def reduced_names(self) -> set[str]:
        """The names within terms, and the results that are declared to be arrays."""
        within = (each for name in self.terms for each in names_behind(name, self.terms))
        return {*within, *self.array_results}

    def results_behind(self, name: str) -> list[str]:
        """The results from which a term follows, with its load case. Another is its own."""
        plain, case = self.vocabulary.case_of(name)
        if plain not in self.terms:
            return [name]
        given = {*self.inputs.names, *self.inputs.arrays, *self.vocabulary.measured}
        results = (each for each in names_behind(plain, self.terms) if each not in given)
        return [f"{each}_{case}" if case else each for each in dict.fromkeys(results)]

    def in_case(self, place: int, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a design's values that belong to one load case, by their plain names."""
        cases = [case.name for case in self.cases]
        plain = ((plain_name(name, cases), name) for name in values)
        return {own: values[name] for own, name in plain if self.cases[place].column(own) == name}

    @cached_property
    def utilisations(self) -> list[str]:
        """The names under which a design's record may have a `utilisation_of` a limit."""
        names = [utilisation_of(each.name) for each in self.constraints if each.is_limit]
        return [case.column(name) for name in names for case in self.cases] or names

    @cached_property
    def formulas(self) -> dict[str, Expression]:
        """The objectives that are variables or expressions."""
        texts = (each.name for each in self.objectives if each.is_formula)
        return {text: Expression(text, self.vocabulary) for text in texts}

    @cached_property
    def limits(self) -> dict[str, Limit]:
        """The constraints whose names read as comparisons."""
        found = {}
        for each in self.constraints:
            if each.tolerance is None and Limit.is_meant(each.name):
                with contextlib.suppress(InputError):
                    found[each.name] = Limit(each.name, self.vocabulary)
        return found

    @cached_property
    def element_limits(self) -> dict[str, Limit]:
        """Each inequality as a limit, which an array in it must meet with every element."""
        found = {}
        for each in self.constraints:
            if each.is_limit:
                found[each.name] = self.limits[each.name]
            elif each.tolerance is None and not Limit.is_meant(each.name):
                with contextlib.suppress(InputError):  # its name need not suit an expression
                    found[each.name] = Limit(f"{each.name} <= 0", self.vocabulary)
        return found

    @cached_property
    def all_terms(self) -> dict[str, Term]:
        """The `terms`, and those that only `element_limits` name."""
        names = {name for each in self.element_limits.values() for name in each.names}
        return terms_in(names, self.vocabulary) | self.terms

    @cached_property
    def computations(self) -> dict[str, Expression | Limit]:
        """The formulas and the limits, in an order in which they can be worked out."""
        return {**self.formulas, **self.limits}

    @property
    def judged(self) -> list[Objective | Constraint]:
        """The results by which designs are compared."""
        return [*self.objectives, *self.constraints]

    @property
    def limit_names(self) -> set[str]:
        """The constraints whose values are worked out from their names, and are not returned."""
        return {each.name for each in self.constraints if each.is_limit}

    @cached_property
    def variable_limits(self) -> dict[str, Limit]:
        """The limits that name only inputs, and so can be checked before evaluating."""
        limits = {each.name: self.limits[each.name] for each in self.constraints if each.is_limit}
        inputs = self.inputs.names - dict(self.combine).keys() if limits else set()
        return {name: limit for name, limit in limits.items() if inputs >= {*limit.names}}

    @cached_property
    def tied_names(self) -> set[str]:
        """The inputs on which a condition, an equality or a logical limit depends."""
        logical = (each for each in self.variable_limits.values() if not each.is_inequality)
        names = [name for each in logical for name in each.names]
        return self.inputs.behind([*names, *self.inputs.deciding])

    def names_in(self, result: Objective | Constraint) -> list[str]:
        """The values from which an objective or a constraint follows. That may be its own."""
        if isinstance(result, Objective):
            return self.formulas[result.name].names if result.is_formula else [result.name]
        return self.limits[result.name].names if result.is_limit else [result.name]

    @cached_property
    def call_specs(self) -> tuple["Spec", ...]:
        """For each call that a design takes, a problem without cases that says what it gives."""
        return tuple(map(self._for_case, self.cases)) or (self,)

    def _for_case(self, case: LoadCase) -> "Spec":
        """One call's problem. It has the constraints that one case can break, to stop at."""
        plain = {*self.returned, *self.inputs.vocabulary.inputs} - dict(self.combine).keys()
        on_results = [each for each in self.constraints if each.name not in self.variable_limits]
        own = [each for each in on_results if plain >= {*self.names_in(each)}]
        needed = {name: name for name in self.returned}
        needed |= {case.column(name): name for name in self.returned}

        def needed_by(results: list[Objective | Constraint]) -> list[str]:
            names = (needed.get(name) for each in results for name in self.names_in(each))
            taken = {each.name for each in own}
            return [name for name in dict.fromkeys(names) if name and name not in taken]

        for_objectives = needed_by([*self.objectives])
        measured = dict(self.measured)
        measured |= self.in_case(self.cases.index(case), measured)
        return replace(
            self,
            objectives=tuple(map(Objective, for_objectives)),
            constraints=tuple(own),
            outputs=tuple(name for name in needed_by([*on_results]) if name not in for_objectives),
            constants=tuple((dict(self.constants) | dict(case.constants)).items()),
            cases=(),
            combine=(),
            returned=(),
            measured=tuple(measured.items()),
        )

    def unit_of(self, name: str) -> str:
        """The declared unit of a variable or a result, or an empty text."""
        return self._units.get(name, "")

    @cached_property
    def _units(self) -> dict[str, str]:
        units = {each.name: each.unit for each in self.variables if each.unit} | dict(self.units)
        by_case = (*self.returned, *self.inputs.by_case) if self.cases else ()
        of_cases = {c.column(n): units[n] for n in by_case if n in units for c in self.cases}
        return of_cases | units

    @property
    def row_bytes(self) -> int:
        """The size of one evaluated design, with its id and its violation or duration."""
        return 8 * (len(self.variables) + len(self.result_names) + 2)

    def no_designs(self) -> Floats:
        """An array of designs that has no rows."""
        return np.empty((0, len(self.variables)))

    def no_evaluations(self) -> Evaluations:
        """A record that has no rows."""
        nothing = np.empty(0, np.int64)
        results = np.empty((0, len(self.result_names)))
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
        F = objectives * self.signs
        violation = self._violation(G)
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
        """The designs' results in the user's signs, with NaN for no value."""
        objectives = np.where(designs.lacks_objectives[:, None], np.nan, designs.F * self.signs)
        return np.hstack([objectives, designs.G, designs.outputs])

    def by_objectives(self, designs: Population) -> Population:
        """The designs sorted by their objectives, as the user sees them."""
        return designs[np.lexsort((designs.F * self.signs).T[::-1])]

    def to_numbers(self, designs: Population) -> Floats:
        """Rows under `names`, with a choice's position, and NaN for no value."""
        X = designs.X.copy()
        for column, variable in enumerate(self.variables):
            X[:, column] = variable.to_numbers(X[:, column])
        X[self.inputs.inactive(designs.X)] = np.nan
        return np.hstack([X, self.results_of(designs)])
