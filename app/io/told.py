"""Reads the results that a user tells an `Optimizer`, and the designs that are withdrawn."""

from collections.abc import Callable
from typing import Any

import numpy as np

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.outputs import arranged, other_numbers
from paretolab.common.problem.spec import Spec
from paretolab.common.problem.units import require_same_unit
from paretolab.common.record import Evaluations
from paretolab.io.table import TableRow, UsersTable


def read_told(given: Any, problem: Problem, units: dict[str, str]) -> Evaluations:
    """The rows as evaluations that have no ids yet, and whose failures have no reasons.

    `units` are those in which earlier tables had the names whose units are not declared. It gains
    this table's.
    """

    def check(row: TableRow, evaluation: Evaluations) -> None:
        if evaluation.failed[0]:
            _require_cells(row, problem.spec)
        for name, unit in row.columns.units.items():
            if not problem.spec.unit_of(name):
                _require_unit(name, units.setdefault(name, unit), unit)

    return _read(given, problem, "Result", "recorded", check)


def read_withdrawn(given: Any, problem: Problem) -> Evaluations:
    """The same for rows that need not have any results."""
    return _read(given, problem, "Design", "withdrawn", lambda row, evaluation: None)


def _read(
    given: Any,
    problem: Problem,
    noun: str,
    done: str,
    check: Callable[[TableRow, Evaluations], None],
) -> Evaluations:
    spec = problem.spec
    parts = [spec.no_evaluations()]
    table = UsersTable(given, problem, _told_names(spec), noun, caps.REUSED)
    caps.require_between("The number of rows", len(table.rows), 0, caps.REUSED)
    for row in table.rows:
        try:
            parts.append(_evaluation(table, row, spec))
            check(row, parts[-1])
        except InputError as error:
            raise InputError(f"{row.place}: {error} None of these was {done}.") from None
    return Evaluations.joined(parts)


def _told_names(spec: Spec) -> list[str]:
    """The results without the limits, which are worked out anew."""
    limits = spec.limit_names
    return [name for name in spec.wanted_names if name not in limits]


def _evaluation(table: UsersTable, row: TableRow, spec: Spec) -> Evaluations:
    X = np.array([table.design(row)])
    found = {name: np.array([value]) for name, value in table.results(row).items()}
    results = arranged(found, spec, X)
    status = spec.status_of(results, is_cut_short=True)
    others = other_numbers(row.others(), spec, rows=())
    values = np.array([[*results[0], *others.values()]])
    return Evaluations.of(np.zeros(1, np.int64), X, status, (*spec.result_names, *others), values)


def _require_cells(row: TableRow, spec: Spec) -> None:
    """A failure must have blank cells, since a missing one is more likely a mistyped name."""
    limited = {name for limit in spec.limit_names for name in spec.limits[limit].names}
    needed = [name for name in _told_names(spec) if name in limited or name not in spec.outputs]
    if missing := [name for name in needed if name in spec.result_names and name not in row]:
        raise InputError(
            f"It lacks {', '.join(map(repr, missing))}. Add that, as None if it failed."
            + row.hint_for(missing[0])
        )


def _require_unit(name: str, first: str, other: str) -> None:
    try:
        require_same_unit(name, first, other)
    except InputError:
        raise InputError(
            f"{name} was told in {first!r} and is now in {other!r}. Give it in one unit."
        ) from None
