"""Reads the results that a user tells an `Optimizer`, and the designs that are withdrawn."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.problem.admissible.admissibility import Admissibility
from paretolab.common.problem.admissible.projection import without_residues
from paretolab.common.problem.arguments import with_elements
from paretolab.common.problem.curves import is_array, points_of
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.folding import fold_design, is_value_name
from paretolab.common.problem.orders import are_orders
from paretolab.common.problem.outputs import arranged, missing_names, other_numbers
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.tables import cells
from paretolab.common.problem.tables.headings import plain
from paretolab.common.problem.tables.table import TableRow, UsersTable
from paretolab.common.problem.units import require_same_unit
from paretolab.common.record import Evaluations
from paretolab.common.util.arrays import Floats, Mask


class Told(NamedTuple):
    """The rows of a table, without those that say that they are pending."""

    rows: Evaluations  # which have no ids yet, and whose failures have no reasons
    is_blank: Mask  # whether a row has failed with nothing at all in its cells for results


def read_told(given: Any, problem: Problem, units: dict[str, str], known: Floats) -> Told:
    """Read a table of results. `known` are the designs that have been recorded.

    `units` are those in which earlier tables had the names whose units are not declared. It gains
    this table's.
    """
    names = _told_names(problem.spec)
    is_pending = []
    is_blank = []

    def check(row: TableRow, evaluation: Evaluations) -> None:
        has_failed = evaluation.failed[0]
        results = [row[name] for name in names if name in row and name not in problem.variables]
        is_pending.append(has_failed and any(plain(str(each)) == "pending" for each in results))
        is_blank.append(has_failed and all(map(cells.is_blank, results)))
        if has_failed:
            _require_cells(row, problem.spec)
        for name, unit in row.columns.units.items():
            if not problem.spec.unit_of(name):
                _require_unit(name, units.setdefault(name, unit), unit)

    rows = _read(given, problem, known, "Result", "recorded", check)
    kept = np.flatnonzero(np.logical_not(is_pending))
    return Told(rows[kept], np.array(is_blank, bool)[kept])


def read_withdrawn(given: Any, problem: Problem, known: Floats) -> Evaluations:
    """Read rows that need not have any results."""
    return _read(given, problem, known, "Design", "withdrawn", lambda row, evaluation: None)


def _read(
    given: Any,
    problem: Problem,
    known: Floats,
    noun: str,
    done: str,
    check: Callable[[TableRow, Evaluations], None],
) -> Evaluations:
    spec = problem.spec
    parts = [spec.no_evaluations()]
    admissibility = problem.admissibility()
    table = UsersTable(given, spec, problem.variables, _told_names(spec), noun, caps.REUSED)
    caps.require_between("The number of rows", len(table.rows), 0, caps.REUSED)
    for row in table.rows:
        try:
            table.require_same_constants(row)
            parts.append(_evaluation(table, row, spec, admissibility, known))
            check(row, parts[-1])
        except InputError as error:
            raise InputError(f"{row.place}: {error} None of these was {done}.") from None
    return Evaluations.joined(parts)


def _told_names(spec: Spec) -> list[str]:
    """The results without the limits, which are worked out anew."""
    limits = spec.limit_names
    names = (each for name in spec.wanted_names for each in (name, *spec.results_behind(name)))
    return [name for name in dict.fromkeys(names) if name not in limits]


def _evaluation(
    table: UsersTable, row: TableRow, spec: Spec, admissibility: Admissibility | None, known: Floats
) -> Evaluations:
    X = np.array([table.design(row)])
    arrays = _arrays_in(row, spec)
    taken = {place for name, place in row.columns.places.items() if name in arrays}
    blanked = [None if place in taken else cell for place, cell in enumerate(row.cells)]
    numbers = table.results(dataclasses.replace(row, cells=blanked))
    told = {name: number for name, number in numbers.items() if not np.isnan(number)}
    folded = fold_design(told | arrays, spec, X[0])
    found = {name: np.array([value]) for name, value in (numbers | {**folded.numbers}).items()}
    in_formulas = {name: each[0] for name, each in found.items() if name not in spec.result_set}
    met = set[str]()
    if admissibility and admissibility.moves_designs:
        X, met = _as_recorded(X, spec, admissibility, known)
    results = arranged(found, spec, X)
    results[:, [name in met for name in spec.result_names]] = 0.0
    status = spec.status_of(results, is_cut_short=True)
    others = in_formulas | other_numbers(row.others(), spec, rows=())
    values = np.array([[*results[0], *others.values()]])
    rows = Evaluations.of(np.zeros(1, np.int64), X, status, (*spec.result_names, *others), values)
    return replace(rows, arrays=folded.arrays)


def _arrays_in(row: TableRow, spec: Spec) -> dict[str, Any]:
    """A row's arrays and curves by name, with any unit that a heading gives."""
    arrays = {name: cell for name, cell in row.others().items() if is_value_name(name)}
    arrays = {name: cell for name, cell in arrays.items() if is_array(cell)}
    for name in _told_names(spec):
        is_reduced = spec.vocabulary.case_of(name)[0] in spec.reduced_names
        if name in row and is_array(row[name], may_be_single=is_reduced):
            points = points_of(name, row[name])
            arrays[name] = replace(points, unit=points.unit or row.columns.units.get(name, ""))
    return arrays


def _as_recorded(
    X: Floats, spec: Spec, admissibility: Admissibility, known: Floats
) -> tuple[Floats, set[str]]:
    """The design to record, and the equalities that it misses only because it was rounded.

    A mixture keeps the shares that were weighed. A candidate or a known design is taken as such.
    """
    meant, violation = admissibility.check_given(X)
    if violation[0]:
        return X, set()
    projection = admissibility.projection
    if not projection or (known == meant).all(axis=1).any():
        return meant, set()
    return without_residues(spec, X), projection.plane.texts


def _require_cells(row: TableRow, spec: Spec) -> None:
    """A failure must have blank cells, since a missing one is more likely a mistyped name."""
    if missing := missing_names(spec, row):
        raise InputError(
            f"It lacks {', '.join(map(repr, missing))}. Add that, as None if it failed."
            + row.advice_on(missing[0])
        )


def _require_unit(name: str, first: str, other: str) -> None:
    try:
        require_same_unit(name, first, other)
    except InputError:
        raise InputError(
            f"{name} was told in {first!r} and is now in {other!r}. Give it in one unit."
        ) from None


def read_fixed(given: Any, problem: Problem) -> Floats:
    """A design with these variables' values, and NaN for the others."""
    if not isinstance(given, Mapping):
        raise InputError(f"fixed takes values by name, as in {{'humidity': 40}}, not {given!r}.")
    inputs = problem.spec.inputs
    design = np.full(len(problem.variables), np.nan)
    for name, value in with_elements(given, inputs).items():
        if name not in inputs.variables:
            raise unknown("variable", name, inputs.variables)
        column, variable = inputs.variables[name]
        reader = cells.VariableReader(variable, problem.variables[name], ".", str)
        design[column] = reader.read(value, 1.0) + 0.0
    for name, columns in inputs.orders.items():
        if not (np.isnan(design[columns]).all() or are_orders(design[columns])):
            raise InputError(
                f"{name} is a permutation, so fix it as a whole: as a list with each item once."
            )
    return design
