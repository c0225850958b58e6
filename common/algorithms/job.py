"""Steps through a range of evaluation ids: ask for designs, tell their results."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common.algorithms.base import Algorithm
from paretolab.common.algorithms.task import Subpopulation, Task
from paretolab.common.pareto.population import Population
from paretolab.common.record import Evaluations
from paretolab.common.util.arrays import Floats, Indices


class Job:
    """A task, or designs that need no breeding, with the results that have come in.

    A task is bred a stage at a time. It has several only if its members change as it goes.
    """

    def __init__(self, algorithm: Algorithm[Any], first_id: int, work: Task | Floats) -> None:
        self._algorithm, self.first_id = algorithm, first_id
        self.size = work.size if isinstance(work, Task) else len(work)
        spec = algorithm.spec
        self.X = np.empty((self.size, len(spec.variables)))
        self._status = np.empty(self.size, np.int64)
        self._results = np.empty((self.size, len(spec.result_names)))
        self.filled = np.zeros(self.size, dtype=bool)
        self._told = 0
        self.stage = slice(0, self.size)
        self.task: Task | None = None
        self.bred = True  # whether `X` holds the designs of the current stage
        if isinstance(work, Task):
            self._move_to(work)
        else:
            self.X[:] = work

    @property
    def next_id(self) -> int:
        """The first id of the current stage."""
        return self.first_id + int(self.stage.start)

    @property
    def is_complete(self) -> bool:
        """Whether it has every result."""
        return self._told == self.size

    @property
    def is_untouched(self) -> bool:
        """Whether it has no result from the current stage on."""
        return self._told == int(self.stage.start)

    def open_ids(self) -> Indices:
        """The ids without a result, in any stage."""
        return self.first_id + np.flatnonzero(~self.filled)

    def waiting_ids(self) -> Indices:
        """The ids without a result in the current stage."""
        if self.is_untouched:
            return np.arange(self.next_id, self.first_id + self.stage.stop)
        return self.next_id + np.flatnonzero(~self.filled[self.stage])

    def propose(self, X: Floats) -> None:
        """Take the designs of the current stage, wherever they were bred."""
        if self.is_untouched:
            self.X[self.stage] = X
        else:
            np.copyto(self.X[self.stage], X, where=~self.filled[self.stage, None])
        self.bred = True

    def ask(self) -> tuple[Indices, Floats]:
        """The ids and designs that wait for results. If need be, they are bred here."""
        if self.task and not self.bred:
            self.propose(self._algorithm.next_designs(self.task))
        ids = self.waiting_ids()
        return ids, self.X.take(ids - self.first_id, axis=0)

    def tell(self, results: Evaluations, survivors: Subpopulation | None = None) -> None:
        """Take new results, sorted by id. `survivors` are the group after them, if known."""
        count = len(results)
        first, last = int(results.ids[0]) - self.first_id, int(results.ids[-1]) - self.first_id
        are_consecutive = last - first + 1 == count
        rows = slice(first, last + 1) if are_consecutive else results.ids - self.first_id
        self.X[rows] = results.X
        self._status[rows] = results.status
        self._results[rows] = results.columns(self._algorithm.spec.result_names)
        self.filled[rows] = True
        self._told += count
        task = self.task
        are_next = task and are_consecutive and first == task.done
        if task and are_next and survivors and survivors.can_replace(task.group):
            self._move_to(replace(task, group=survivors, done=task.done + count))
        while self.task and self._algorithm.survives_in_group and self.task.done < self.size:
            if not self.filled[self.stage].all():
                break
            self._move_to(self._algorithm.advance(self.task, self.children(self.stage)))

    def _move_to(self, task: Task) -> None:
        self.task, self.bred = task, False
        if task.done < self.size:
            self.stage = slice(task.done, task.done + self._algorithm.batch_size(task))

    def children(self, rows: slice | Indices = slice(None)) -> Population:
        """The evaluated designs in these rows, which must be filled."""
        ids = np.arange(self.first_id, self.first_id + self.size)[rows]
        spec = self._algorithm.spec
        return spec.scored(ids, self.X[rows], self._status[rows], self._results[rows])
