"""Works out a problem's terms and limits from the arrays and curves of earlier evaluations."""

import contextlib
import dataclasses
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common.errors import InputError
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.folding import fold_design
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats, Mask
from paretolab.reuse.earlier import Earlier
from paretolab.server.storage.store import Store


def refolded(earlier: Earlier, problem: Problem, X: Floats, is_wanted: Mask) -> Earlier:
    """The source with those numbers anew, since the expressions or the readings may be others.

    The arrays are read one evaluation at a time. One whose arrays do not fit loses its results.
    """
    spec = problem.spec
    rows = earlier.rows
    if not rows.arrays and not spec.measured:
        return earlier
    columns = dict(zip(rows.names, rows.values.T.copy(), strict=True))
    misfit = ""
    with contextlib.ExitStack() as stack:
        folder = earlier.folder
        store = stack.enter_context(Store.for_reading(folder, quick=True)) if folder else None
        for row in np.flatnonzero(is_wanted).tolist():
            arrays = rows.arrays_of(row)
            values: dict[str, Any] = dict(zip(rows.names, rows.values[row].tolist(), strict=True))
            values = {name: value for name, value in values.items() if not np.isnan(value)}
            values |= store.arrays.read(arrays) if store else arrays
            try:
                derived = problem.derive_from_arrays(_as_returned(values, spec), X[row])
                numbers = {n: x for n, x in derived.items() if isinstance(x, float)}
                numbers |= fold_design(derived, spec, X[row]).numbers
            except InputError as error:
                numbers = dict.fromkeys([*columns, *spec.wanted_names], np.nan)
                misfit = misfit or f"design {rows.ids[row]}: {str(error).partition('. ')[0]}"
            for name, number in numbers.items():
                if name not in columns:
                    columns[name] = np.full(len(rows), np.nan)
                columns[name][row] = number
    table = np.column_stack([np.empty((len(rows), 0)), *columns.values()])
    rows = replace(rows, names=tuple(columns), values=table)
    return dataclasses.replace(earlier, rows=rows, misfit=misfit)


def _as_returned(values: dict[str, Any], spec: Spec) -> dict[str, Any]:
    """Without what was worked out from the others, and can be again."""
    terms = {case.column(name) for name in spec.terms for case in spec.cases} or spec.terms.keys()
    again = {name for name in terms if values.keys() >= {*spec.results_behind(name)}}
    left_out = {*again, *spec.computed_names, *spec.utilisations}
    return {name: value for name, value in values.items() if name not in left_out}
