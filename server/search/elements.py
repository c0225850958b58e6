"""The elements of the arrays that the surrogate is to model, read once from the run's store."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.surrogate.composite import reductions
from paretolab.common.algorithms.task import ElementTables
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec

# A design's numbers and arrays by their names, or nothing if it has no array.
RecordReader = Callable[[int], Mapping[str, Any]]
BEST, LATEST = 110, 110  # the designs whose elements a task has


class ElementCache:
    """What it gives follows from the history alone, so a checkpoint needs none of it."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        # By the designs' ids and results, since a design may be told again with other results.
        self._samples: dict[tuple[int, bytes], dict[str, reductions.ElementSample]] = {}

    @cached_property
    def _reductions(self) -> dict[str, reductions.Reduction]:
        return reductions.reductions_of(self._spec)

    def tables_for(self, history: Population, read: RecordReader) -> ElementTables | None:
        """The elements of its best and its latest designs, if they have arrays."""
        designs = history[~history.lacks_objectives]
        if not designs or not self._reductions:
            return None
        latest = np.arange(len(designs))[-LATEST:]
        designs = designs[np.union1d(best_first(designs, BEST), latest)]
        earlier = self._samples
        self._samples = {}
        rows = zip(designs.ids.tolist(), designs.X, self._spec.results_of(designs), strict=True)
        for id, X, results in rows:
            key = (id, results.tobytes())
            samples = earlier.get(key)
            if not samples:
                samples = reductions.samples_of(self._spec, self._reductions, X, read(id))
            self._samples[key] = samples
        tables = dict(reductions.lined_up([*self._samples.values()]))
        return ElementTables(designs.ids, tables) if tables else None
