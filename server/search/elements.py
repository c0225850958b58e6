"""What the surrogate models beyond the history's columns, read once from the run's store."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.composite.elements import (
    ElementSample,
    lined_up,
    samples_of,
)
from paretolab.common.algorithms.surrogate.composite.reductions import Reduction, reductions_of
from paretolab.common.algorithms.task import ElementTables
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats

# A design's numbers and arrays by their names, from its id.
RecordReader = Callable[[int], Mapping[str, Any]]
BEST, LATEST = 110, 110  # the designs whose elements a task has


class ReadDesign(NamedTuple):
    """What is kept of one design's record."""

    samples: dict[str, ElementSample]
    numbers: list[float]  # those in an objective that have no column


class ElementCache:
    """What it gives follows from the history alone, so a checkpoint needs none of it."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._without_column = [] if spec.cases else sorted(spec.plain_results - spec.result_set)
        # By the designs' ids and results, since a design may be told again with other results.
        self._designs: dict[tuple[int, bytes], ReadDesign] = {}

    @cached_property
    def _reductions(self) -> dict[str, Reduction]:
        return reductions_of(self._spec)

    def tables_for(self, history: Population, read: RecordReader) -> ElementTables | None:
        """Those of its best and its latest designs, if they have anything to add."""
        designs = history[~history.lacks_objectives]
        if not designs or not (self._reductions or self._without_column):
            return None
        latest = np.arange(len(designs))[-LATEST:]
        designs = designs[np.union1d(best_first(designs, BEST), latest)]
        earlier = self._designs
        self._designs = {}
        rows = zip(designs.ids.tolist(), designs.X, self._spec.results_of(designs), strict=True)
        for id, X, results in rows:
            key = (id, results.tobytes())
            self._designs[key] = earlier.get(key) or self._read(X, read(id))
        samples, numbers = zip(*self._designs.values(), strict=True)
        tables = dict(lined_up(samples))
        tables |= zip(self._without_column, np.transpose(numbers)[:, :, None], strict=True)
        return ElementTables(designs.ids, tables) if tables else None

    def _read(self, X: Floats, returned: Mapping[str, Any]) -> ReadDesign:
        numbers = [returned.get(name) for name in self._without_column]
        return ReadDesign(
            samples_of(self._spec, self._reductions, X, returned),
            [each if isinstance(each, float) else np.nan for each in numbers],
        )
