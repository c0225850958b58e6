"""Reads the results that a user tells an `Optimizer`."""

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from paretolab.common.errors import InputError
from paretolab.common.pareto.population import Evaluations, join
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.outputs import arranged
from paretolab.io import cells
from paretolab.io.records import as_stored, records


def read_told(given: Any, problem: Problem) -> Evaluations:
    """The objectives are minimised, and a failure has nothing but infinities. No row has an id."""
    rows = records(given)
    parts, readers = [problem.spec.blank(0)], cells.variable_readers(problem, ".", is_file=False)
    for number, row in enumerate(rows if isinstance(rows, Iterable) else [rows], 1):
        try:
            parts.append(_read_row(row, readers, problem))
        except InputError as error:
            raise InputError(f"Result {number}: {error} None of these was recorded.") from None
    return join(parts)


def _read_row(row: object, readers: list[cells.VariableReader], problem: Problem) -> Evaluations:
    if not isinstance(row, Mapping):
        raise InputError(
            f"It is {reprlib.repr(row)}. Give a dictionary with the variables and the results."
        )
    spec, X = problem.spec, np.array([[reader.read(row) for reader in readers]]) + 0.0
    # Limits are worked out anew.
    limits = {each.name for each in spec.constraints if each.is_limit}
    names = [name for name in spec.wanted_names if name not in limits]
    found = {name: cells.read_result(name, row[name], ".") for name in names if name in row}
    values = {name: np.array([value]) for name, value in found.items()}
    F, G = as_stored(*arranged(values, spec, X), spec)
    if not spec.usable(F, G).all():
        limited = {name for limit in limits for name in spec.limits[limit].names}
        needed = [name for name in names if name in limited or name not in spec.outputs]
        if missing := [name for name in needed if name in spec.result_names and name not in row]:
            raise InputError(
                f"It lacks {', '.join(map(repr, missing))}. Add that, as None if it failed."
            )
        G[:] = np.inf
    return Evaluations(np.zeros(1, np.int64), X, F, G)
