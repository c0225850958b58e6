"""Gathers what the calls for one order return, and makes their records."""

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import FailureKind
from paretolab.common.problem.outputs import Returned
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.messages import shorten
from paretolab.common.record import DataPoints, Evaluations, Failure, Status
from paretolab.common.util.arrays import Floats, Indices, all_finite


class ResultTable:
    """A row for each design. Fill or fail each, and then fail the `unexplained_failures`."""

    def __init__(self, spec: Spec, ids: Indices, X: Floats) -> None:
        self._spec = spec
        self._ids = ids
        self._X = X
        self.seconds = np.empty(len(ids))
        self._results = np.full((len(ids), len(spec.result_names)), np.nan)
        self._status = np.zeros(len(ids), np.int64)
        self._is_cut_short = np.zeros(len(ids), bool)
        self._others: dict[str, Floats] = {}
        self._most_others = min(caps.VALUES, caps.ORDER_VALUES // len(ids)) - len(spec.result_names)
        self._failures: dict[int, Failure] = {}
        self._arrays: dict[int, dict[str, DataPoints]] = {}

    def fill(self, rows: int | slice, returned: Returned) -> None:
        """Take the numbers of one call."""
        self._results[rows] = returned.results
        if returned.arrays:
            self._arrays.update(enumerate(returned.arrays, 0 if isinstance(rows, slice) else rows))
        if returned.is_cut_short:
            self._is_cut_short[rows] = True
        for name, value in returned.others.items():
            if name not in self._others and len(self._others) < self._most_others:
                self._others[name] = np.full(len(self._ids), np.nan)
            if name in self._others:
                self._others[name][rows] = value

    def fail(self, row: int, kind: FailureKind, reason: str, of_pc: bool = False) -> None:
        """Note why a row failed. The numbers that it has are kept."""
        self._status[row] = Status.FAILED
        self._failures[row] = Failure(int(self._ids[row]), kind, shorten(reason), of_pc)

    def unexplained_failures(self) -> list[tuple[int, str]]:
        """Work out each row's status, and return the rows that fail by their numbers, with why."""
        if all_finite(self._results):
            return []
        self._status = self._spec.status_of(self._results, self._is_cut_short)
        failed = np.flatnonzero(self._status == Status.FAILED).tolist()
        return [(row, self._name_non_finite(row)) for row in failed if row not in self._failures]

    def _name_non_finite(self, row: int) -> str:
        named = zip(self._spec.result_names, self._results[row], strict=True)
        bad = [f"{name} = {value}" for name, value in named if not np.isfinite(value)]
        return f"The function returned {', '.join(bad)}."

    def evaluations(self) -> Evaluations:
        """The finished rows."""
        names = self._spec.result_names
        values = self._results
        if self._others:
            names = (*names, *self._others)
            values = np.column_stack([values, *self._others.values()])
        rows = Evaluations.of(self._ids, self._X, self._status, names, values, self.seconds)
        if self._arrays:
            rows = replace(rows, arrays=tuple(self._arrays.get(n, {}) for n in range(len(rows))))
        return replace(rows, failures=tuple(self._failures.values())) if self._failures else rows
