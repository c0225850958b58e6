"""Reads the results that a user tells an `Optimizer`."""

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.outputs import arranged, other_numbers
from paretolab.common.record import Evaluations, Status
from paretolab.io import cells
from paretolab.io.records import records


def read_told(given: Any, problem: Problem) -> Evaluations:
    """The rows as evaluations that have no ids yet, and whose failures have no reasons."""
    spec, rows = problem.spec, records(given)
    readers = cells.variable_readers(problem, ".", is_file=False)
    nothing, no_results = np.empty(0, np.int64), np.empty((0, len(spec.result_names)))
    parts = [Evaluations.of(nothing, spec.no_designs(), nothing, spec.result_names, no_results)]
    for number, row in enumerate(rows if isinstance(rows, Iterable) else [rows], 1):
        try:
            parts.append(_read_row(row, readers, problem))
        except InputError as error:
            raise InputError(f"Result {number}: {error} None of these was recorded.") from None
    return Evaluations.joined(parts)


def _read_row(row: object, readers: list[cells.VariableReader], problem: Problem) -> Evaluations:
    if not isinstance(row, Mapping):
        raise InputError(
            f"It is {reprlib.repr(row)}. Give a dictionary with the variables and the results."
        )
    spec, X = problem.spec, np.array([[reader.read(row) for reader in readers]]) + 0.0
    # Limits are worked out anew.
    limits = spec.limit_names
    names = [name for name in spec.wanted_names if name not in limits]
    found = {name: cells.read_result(name, row[name], ".") for name in names if name in row}
    results = arranged({name: np.array([value]) for name, value in found.items()}, spec, X)
    status = spec.status_of(results, is_cut_short=True)
    if status[0] == Status.FAILED:
        limited = {name for limit in limits for name in spec.limits[limit].names}
        needed = [name for name in names if name in limited or name not in spec.outputs]
        if missing := [name for name in needed if name in spec.result_names and name not in row]:
            raise InputError(
                f"It lacks {', '.join(map(repr, missing))}. Add that, as None if it failed."
            )
    others = other_numbers(row, spec, rows=())
    others = {name: value for name, value in others.items() if name not in problem.variables}
    values = np.array([[*results[0], *others.values()]])
    return Evaluations.of(np.zeros(1, np.int64), X, status, (*spec.result_names, *others), values)
